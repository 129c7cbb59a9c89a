"""Formulas do what they do in statsmodels and R, or get the spelling that works."""

import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import fgee_sm

from ...helpers import OUTCOME, assert_same_fit, build, fit, frame, quietly, to_long

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = frame().assign(age=lambda d: 20 + d["id"] * 7 % 45, flag=lambda d: d["trial"] > 2)
Y, AGE = DATA[OUTCOME].to_numpy(), DATA[["age"]].to_numpy()
HIT = np.random.default_rng(0).binomial(8, 0.3, Y.shape)
BINOMIAL = sm.families.Binomial()
TEXT_DTYPES = [object, "string[python]", "string[pyarrow]", "large_string[pyarrow]"]


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("Y - age", Y - AGE),
        ("Y / age", Y / AGE),
        ("(Y - age) / (age + 1)", (Y - AGE) / (AGE + 1)),
        ("100 * Y", 100 * Y),
        ("Y + 1", Y + 1),
        ("Y - 1", Y - 1),
        ("-Y", -Y),
        ("Y**2", Y**2),
    ],
)
def test_the_left_side_is_arithmetic(left, expected):
    assert_allclose(build(DATA, f"{left} ~ X1").endog, expected)


@pytest.mark.parametrize("left", ["hit + miss", "cbind(hit, miss)", "cbind(hit, n - hit)"])
def test_successes_and_failures(left):
    n = np.where(np.arange(Y.size).reshape(Y.shape) % 11, HIT + 3, 0)
    hit = np.minimum(HIT, n)
    curves = {"hit": hit, "miss": n - hit, "n": n, "p": hit / np.maximum(n, 1)}
    expected = fit(DATA, "p ~ X1", curves=curves, weights=n, family=BINOMIAL)
    assert_same_fit(fit(DATA, f"{left} ~ X1", curves=curves, family=BINOMIAL), expected)
    long = to_long(DATA).assign(**{name: values.T.ravel() for name, values in curves.items()})
    assert_same_fit(fit(long, f"{left} ~ X1", grid="s", family=BINOMIAL), expected)


def test_a_sum_of_columns_is_still_one_curve():
    assert_allclose(build(DATA, "Y_1 + Y_2 ~ X1", basis=None).endog, Y[:, :2])
    binary = frame("binomial")
    model = build(binary, "Y_1 + Y_2 ~ X1", basis=None, family=BINOMIAL)
    assert_allclose(model.endog, binary[OUTCOME[:2]])
    visits = binary.assign(pre=binary["Y_1"], post=binary["Y_20"])
    with pytest.warns(SpecificationWarning, match=r"cbind\(pre, post\)"):
        model = build(visits, "pre + post ~ X1", basis=None, family=BINOMIAL)
    assert_allclose(model.endog, visits[["pre", "post"]])
    model = build(visits, "pre + I(1 - pre) ~ X1", basis=None, family=BINOMIAL)
    assert_allclose(model.endog, visits[["pre"]])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y ~ X1 + (1|id)", "random effect"),
        ("Y ~ X1 + (1 + X1 | id)", "random effect"),
        ("Y ~ X1 + (1|id/trial)", "random effect"),
        ("Y ~ X1 + (1|g:id)", "random effect"),
        ("Y ~ X1 + (X1||id)", "random effect"),
        ("Y ~ X1 + (trial|flag)", "random effect"),
        ("Y ~ I(age^2)", r"I\(age \*\* 2\)"),
        ("Y ~ age^3", r"I\(age \*\* 3\)"),
        ("Y ~ I((age - 40)^2)", r"\*\* 2"),
        ("Y^2 ~ X1", r"\*\* 2"),
        ("Y ~ (X1 + X2)^2", r"\(a \+ b\)\*\*2"),
        ("Y ~ age + age**2", r"I\(age\*\*2\)"),
        ("Y ~ np.log(age)**2", r"I\(np.log\(age\)\*\*2\)"),
        ("Y ~ age*age", r"I\(age\*\*2\)"),
        ("Y ~ age/10", r"I\(age/10\)"),
        ("Y ~ X1 + (age - 40)", r"I\(.*age - 40"),
        ("Y ~ I(age > 40 & flag)", r"\(a > 1\) & \(b < 2\)"),
        ("Y ~ C(cluster)", "'cluster' matches no column"),
        ("Y ~ log(age)", r"np\.log"),
        ("Y ~ as.factor(g)", r"C\(x\)"),
        ("Y ~ poly(age, 2)", r"bs\("),
        ("Y ~ X1 + offset(age)", "offset="),
        ("Y ~ X1 %in% g", "a:b"),
        ("Y ~ .", "list them"),
        ("standardize(Y) ~ X1", r"standardize\(\) cannot"),
        ("Y + age * X1 ~ X2", "two readings"),
        ("Y.mean(2) ~ X1", "cannot be computed"),
    ],
)
def test_the_spelling_that_works(formula, message):
    with pytest.raises(ValueError, match=message):
        build(DATA, formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y + age ~ X1", r"I\(Y \+ age\)"),
        ("Y ~ (age)**2", r"I\(\(age\)\*\*2\)"),
        ("Y ~ X1 - X2", r"I\(X1 - X2\)"),
        ("np.log(Y) ~ X1", rf"np.log\(Y\) is undefined \(NaN\) at {(Y < 0).sum()} points"),
        ("Y ~ np.sqrt(X2)", rf"in {(DATA['X2'] < 0).sum()} of the rows"),
    ],
)
def test_a_doubtful_formula_warns(formula, message):
    with quietly(), pytest.warns((SpecificationWarning, ValueWarning), match=message):
        build(DATA, formula)


def test_dotted_names():
    data = DATA.rename(columns={"X1": "visit.time"})
    results = fit(data, "dff.z ~ visit.time + X2", curves={"dff.z": Y})
    assert_same_fit(results, fit(DATA))
    assert results.coef.columns.tolist() == ["Intercept", "visit.time", "X2"]
    assert_allclose(results.predict(data), results.fittedvalues)


@pytest.mark.parametrize("dtype", TEXT_DTYPES)
def test_text_in_a_formula(dtype):
    pytest.importorskip("pyarrow")
    data = DATA.astype({"g": dtype})
    doses = {"a": 5, "b": 20, "c": 40}
    model = build(data, f"Y ~ I(g.map({doses}))")
    assert_allclose(model.exog[:, 1], DATA["g"].map(doses).astype(float))
    with quietly(), pytest.warns(ValueWarning, match="undefined"):
        model = build(data, "Y ~ C(g.map({'a': 'north', 'b': 'south'}))")
    assert_allclose(model.exog, build(DATA[DATA["g"] != "c"], "Y ~ g").exog)
    typed = DATA.assign(g=DATA["g"].mask(DATA["id"] == 1, "B").astype(dtype))
    for options in ({"formula": "Y ~ g"}, {"groups": ["g", "id"]}):
        with pytest.warns(ValueWarning, match="both '[bB]' and '[bB]'"):
            build(typed, **options)
    with pytest.raises(ValueError, match="only in spaces"):
        build(DATA.assign(g=DATA["g"].mask(DATA["id"] == 1, "b ").astype(dtype)), groups="g")


def test_dates_and_durations_as_covariates():
    elapsed = pd.to_timedelta(DATA["trial"], unit="D")
    data = DATA.assign(elapsed=elapsed, day=pd.Timestamp("2024-03-01") + elapsed)
    with pytest.warns(ValueWarning, match=r"C\(day\)"):
        build(data, "Y ~ day")
    with pytest.raises(TypeError, match="'elapsed' holds durations"):
        build(data, "Y ~ elapsed")
    assert_same_fit(fit(data, "Y ~ I(elapsed / pd.Timedelta('1D'))"), fit(data, "Y ~ trial"))
    assert_same_fit(fit(data, "Y ~ C(day)"), fit(data, "Y ~ C(trial)"))
    for day in (data["day"].dt.tz_localize("UTC"), data["day"].dt.to_period("D")):
        assert_same_fit(fit(data.assign(day=day), "Y ~ C(day)"), fit(data, "Y ~ C(trial)"))


@pytest.mark.parametrize("dtype", ["float16", ">f8", "Sparse[float]", "UInt8", "int8[pyarrow]"])
def test_a_covariate_in_an_unusual_dtype(dtype):
    pytest.importorskip("pyarrow")
    model = build(DATA.astype({"age": dtype}), "Y ~ I(age**2)")
    assert_allclose(pickle.loads(pickle.dumps(model)).exog[:, 1], DATA["age"] ** 2)


def test_an_order_survives_in_predict():
    dose = pd.Categorical.from_codes(DATA["id"] % 3, ["low", "mid", "high"], ordered=True)
    results = pickle.loads(pickle.dumps(fit(DATA.assign(dose=dose), "Y ~ I(dose > 'low')")))
    assert_allclose(results.predict({"dose": ["high"]}), results.predict({"dose": ["mid"]}))


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "I(age / np.max(age))",
        "I(age > age.median())",
        "stats.zscore(age)",
        "pd.qcut(age, 2, labels=False)",
        "age.rank()",
    ],
)
def test_a_term_that_depends_on_other_rows(term):
    results = build(DATA, f"Y ~ {term}", eval_env={"stats": stats}).fit()
    assert_allclose(results.predict(DATA), results.fittedvalues)
    with pytest.raises(ValueError, match=r"center\(x\)"):
        pickle.loads(pickle.dumps(results)).predict(DATA.head(12))


@pytest.mark.parametrize(
    "term", ["np.clip(age, 30, 50)", "pd.cut(age, [0, 40, 99])", "g.isin(['a'])"]
)
def test_a_term_that_does_not(term):
    results = build(DATA, f"Y ~ {term}").fit()
    assert_allclose(results.predict(DATA.head(3)), results.fittedvalues.head(3))


def test_a_namesake_does_not_stand_in_for_a_saved_function(monkeypatch):
    results = build(DATA, "Y ~ old(age)", eval_env={"old": lambda age: age > 40}).fit()
    saved, script = pickle.dumps(results), sys.modules["__main__"]
    monkeypatch.setattr(script, "old", lambda age: age > 40, raising=False)
    assert_allclose(pickle.loads(saved).predict(DATA), results.fittedvalues)
    for other in (lambda age: age > 60, lambda age: age < 40):
        monkeypatch.setattr(script, "old", other)
        with pytest.raises(ValueError, match="'old' is not the function"):
            pickle.loads(saved).predict(DATA)


def test_an_offset_that_should_be_an_exposure():
    with pytest.warns(SpecificationWarning, match="exposure="):
        build(frame("poisson"), family=sm.families.Poisson(), offset=DATA["age"])


TERMS = [
    *["X1", "X2", "g", "flag", "age", "C(trial)", "C(g, Sum)", "C(g, Treatment('b'))", "holed"],
    *["np.log(age)", "I(age**2)", "center(X2)", "bs(X2, df=4)", "I(g == 'a')", "holed.fillna(0)"],
    *["(X1 + X2)**2", "(flag | (age > 40))", "np.sqrt(X2)", "g.str.upper()", "Q('X1')"],
    *["C(g, levels=['c', 'b', 'a'])", "pd.cut(age, [30, 50, 70])"],
]


@pytest.mark.parametrize("seed", range(60))
def test_generated_formulas_agree_with_statsmodels(seed):
    rng = np.random.default_rng(seed)
    data = DATA.assign(holed=np.where(rng.random(120) < 0.1, np.nan, rng.normal(size=120)))
    first, *others = rng.choice(TERMS, rng.integers(1, 4), replace=False).tolist()
    right = first + "".join(f" {rng.choice(['+', '+', ':', '*', '/'])} {term}" for term in others)
    formula = f"Y_1 ~ {right}{rng.choice(['', '', ' - 1', ' + 0'])}"
    if "holed" in formula and ("center(" in formula or "bs(" in formula):
        data = data.dropna()  # statsmodels would learn these from rows that it then drops
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = smf.gee(formula, "id", data)
        if np.linalg.matrix_rank(expected.exog) < expected.exog.shape[1]:
            with pytest.raises(ValueError, match=r"collinear|constant"):
                build(data, formula, basis=None)
            return
        model = build(data, formula, basis=None)
    assert model.exog_names == expected.exog_names
    assert_allclose(model.exog, expected.exog, atol=1e-12)
    assert_allclose(model.endog[:, 0], expected.endog)


def test_successes_and_failures_without_their_family():
    counts = np.random.default_rng(0).poisson(3, (2, 40, 6))
    curves = dict(zip(["hit", "miss"], counts, strict=True))
    with pytest.warns(UserWarning, match="need family=Binomial"):
        fgee_sm.fgee("cbind(hit, miss) ~ 1", "id", {"id": np.arange(40) // 4}, curves=curves)
