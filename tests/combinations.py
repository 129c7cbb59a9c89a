"""Models drawn at random from the features, and what must hold for each of them.

``python -m tests.combinations FIRST SECONDS`` lists the seeds from FIRST on that fail.
"""

import importlib.util
import pickle
import sys
import tempfile
import time
import traceback
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import fgee_sm

EVEN = np.linspace(0, 1.1, 12)
GRIDS = {
    "even": EVEN,
    "descending": EVEN[::-1],
    "rounded": np.linspace(0, 1.1, 13).round(2),
    "uneven": np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1.1]),
    "short": np.array([0, 0.55, 1.1]),
}
OPTIONAL = ("dask", "xarray")
FAMILIES = {
    "gaussian": (sm.families.Gaussian, lambda rng, eta: eta + rng.normal(size=eta.shape)),
    "poisson": (sm.families.Poisson, lambda rng, eta: rng.poisson(np.exp(eta))),
    "binomial": (sm.families.Binomial, lambda rng, eta: rng.logistic(size=eta.shape) < eta),
    "gamma": (
        lambda: sm.families.Gamma(sm.families.links.Log()),
        lambda rng, eta: rng.gamma(4, np.exp(eta) / 4),
    ),
}
CHOICES = {
    "family": list(FAMILIES),
    "terms": [
        "x",
        "center(age)",
        "s(age, k=4)",
        "s(age, k=3, by=g)",
        "bs(age, df=4)",
        "x + lick",
        "center(age) + C(g):lick",
        "C(g):x",
        "x + C(site)",
        "x + C(stratum)",
        "x + lag(lick, {two_steps})",
        "s(age, k=3) + lag(lick, {two_steps}, fill=0)",
        "C(g):lag(lick, (-{step}, {step}), fill=0)",
        "lag(lick, {two_steps}, k=2, varying=True, fill='wrap')",
    ],
    "grid": ["even", *GRIDS],
    "cov_struct": [
        None,
        "exchangeable",
        "ar1",
        fgee_sm.Kronecker("ar1", "ar1"),
        fgee_sm.Kronecker("exchangeable", "fpca"),
        fgee_sm.Kronecker(fgee_sm.Matern(), "exchangeable"),
        fgee_sm.BlockDiagonal(longitudinal="exchangeable"),
        fgee_sm.Multilevel(),
    ],
    "basis": [None, fgee_sm.PSpline(k=6), fgee_sm.PSpline(k=6, cyclic=True)],
    "gaps": [0.0, 0.15],
    "ragged": [False, False, True],
    "subset": [False, True],
    "weighting": [
        {},
        {"weights": "precision"},
        {"sampling_weights": "sampled"},
        {"outer_groups": "psu"},
        {"strata": "stratum"},
        {"sampling_weights": "sampled", "outer_groups": "psu", "strata": "stratum"},
    ],
    "offset": [None, "shift", "drift"],
    "cov_type": ["bias_reduced", "bias_reduced", "robust", "naive", "bootstrap"],
    "smoothing": ["auto", "auto", "auto", "fastcv", 1.0],
    "other": ["shuffled", "long", "single precision", "dask", "on disk", "xarray"],
}


@dataclass
class Case:
    drawn: dict
    data: pd.DataFrame
    curves: dict = field(repr=False)

    @property
    def grid(self):
        return GRIDS[self.drawn["grid"]]

    @property
    def is_used(self):
        return self.data["chosen"].to_numpy() & np.isfinite(self.curves["y"]).any(1)

    def fit(self, data=None, curves=None, build=fgee_sm.fgee, **changes):
        drawn = self.drawn
        data = self.data if data is None else data
        options = {
            "family": FAMILIES[drawn["family"]][0](),
            "subset": data["chosen"],
            "curves": self.curves if curves is None else curves,
            "grid": self.grid,
            "time": "trial",
            **{name: drawn[name] for name in ("cov_struct", "basis", "offset")},
            **drawn["weighting"],
            **changes,
        }
        step = 1.1 / (len(self.grid) - 1)
        terms = drawn["terms"].format(step=f"{step:.6g}", two_steps=f"{2 * step:.6g}")
        model = build(f"y ~ C(g) + {terms}", "id", data, **options)
        return model.fit(
            smoothing=drawn["smoothing"], cov_type=drawn["cov_type"], rng=0, progress=False
        )

    def rows(self, chosen):
        return self.data[chosen], {name: own[chosen] for name, own in self.curves.items()}


def draw(seed):
    rng = np.random.default_rng(seed)
    drawn = {name: own[rng.integers(len(own))] for name, own in CHOICES.items()}
    if "lag" in drawn["terms"] and drawn["grid"] in ("uneven", "short"):
        drawn["grid"] = "even"  # lag() refuses the first, and would reach past the second
    if drawn["grid"] == "short" and drawn["basis"] is not None:
        drawn["basis"] = fgee_sm.PSpline(cyclic=drawn["basis"].cyclic)
    grid = GRIDS[drawn["grid"]]
    sizes = rng.integers(2, 6, 48)
    ids = np.repeat(np.arange(48), sizes)
    n = len(ids)
    data = pd.DataFrame({"id": ids, "psu": ids // 2, "stratum": ids // 16, "site": ids % 12})
    data["trial"] = data.groupby("id").cumcount()
    data["g"], data["x"] = rng.choice(["a", "b"], n), rng.normal(size=n)
    data["age"], data["sampled"] = rng.uniform([[20], [1]], [[80], [3]], (2, 48))[:, ids]
    data["precision"], data["shift"] = rng.uniform([[0.5], [-0.3]], [[2], [0.3]], (2, n))
    data["chosen"] = (rng.uniform(size=48)[ids] > 0.25 * drawn["subset"]) & (
        rng.uniform(size=n) > 0.1 * drawn["subset"]
    )
    lick = rng.normal(size=(n, len(grid))).astype(np.float32).astype(float)
    drift = rng.uniform(-0.3, 0.3, lick.shape).astype(np.float32).astype(float)
    eta = 0.5 * np.sin(5 * grid) + 0.3 * (data[["x"]].to_numpy() + rng.normal(size=(48, 1))[ids])
    y = FAMILIES[drawn["family"]][1](rng, eta + 0.2 * lick).astype(np.float32).astype(float)
    y[rng.uniform(size=y.shape) < drawn["gaps"]] = np.nan
    if drawn["ragged"]:  # a quarter of the clusters reach the end
        y[grid > rng.uniform(0.65, 1.25, 48)[ids, None]] = np.nan
    return Case(drawn, data, {"y": y, "lick": lick, "drift": drift})


def assert_same(first, second):
    """To a hundredth of a standard error, since a search for the smoothing lies between."""
    ours, theirs = first.bands(), second.bands()
    moves = (theirs["estimate"] - ours["estimate"]) / ours["se"]
    assert_allclose(moves, 0 * ours["estimate"], atol=0.01)
    assert_allclose(theirs["se"], ours["se"], rtol=0.01)


def numbers_are_finite(case, results):
    bands = results.bands()
    if "lag" in case.drawn["terms"] and "fill" not in case.drawn["terms"]:
        bands = bands[bands["grid"] > 0.15]  # no curve has a history before that
    assert np.isfinite(bands.select_dtypes("number")).all(axis=None)
    assert results.curves().test()["pvalue"].between(0, 1).all()
    assert "nan" not in str(results.summary()).split()


def a_mean_is_the_average_prediction(case, results):
    data, curves = case.rows(case.is_used)
    weights = data["sampled"] if "sampling_weights" in case.drawn["weighting"] else None
    means = results.marginal_means("g").estimate
    for level in "ab":
        predicted = results.predict(data.assign(g=level), curves=curves)
        assert_allclose(means[level], np.average(predicted, 0, weights), rtol=1e-6, atol=1e-9)


def a_window_averages_its_curve(case, results):
    fine = np.linspace(0.25, 0.8, 401)
    values = results.bands(grid=fine)["estimate"].to_numpy().reshape(-1, len(fine))
    expected = simpson(values, x=fine) / np.ptp(fine)
    assert_allclose(results.curves().average(0.25, 0.8)["estimate"], expected, atol=1e-4)


def a_curve_stays_near_its_neighbours(case, results):
    """Between two points it passes them by at most the largest step nearby, or its own error."""
    points = np.sort(case.grid)
    between = points[:-1] + np.outer([0.25, 0.5, 0.75], np.diff(points))
    bands = results.bands(grid=points)
    values, se = (bands[name].to_numpy().reshape(-1, len(points)) for name in ("estimate", "se"))
    steps = np.pad(np.abs(np.diff(values)), [(0, 0), (1, 1)], "wrap")
    room = np.fmax.reduce([steps[:, :-2], steps[:, 1:-1], steps[:, 2:]]) / 2
    room += np.maximum(se[:, :-1], se[:, 1:]) / 2
    for own in between:
        found = results.bands(grid=own)["estimate"].to_numpy().reshape(len(values), -1)
        assert not (found > np.maximum(values[:, :-1], values[:, 1:]) + room).any()
        assert not (found < np.minimum(values[:, :-1], values[:, 1:]) - room).any()


def the_methods_say_what_was_done(case, results):
    drawn, text = case.drawn, results.methods()
    data, curves = case.rows(case.is_used)
    said = {
        f"from {data['id'].nunique()} clusters": True,
        f"at {len(case.grid)} points": True,
        f"the {type(results.family).__name__} family": True,
        "in steps of 0.02 to 0.5": drawn["grid"] == "uneven",
        "cyclic": drawn["basis"] is not None and drawn["basis"].cyclic,
        "default rule": drawn["smoothing"] == "auto",
        "fast cross-validation": drawn["smoothing"] == "fastcv",
        "were fixed at 1": drawn["smoothing"] == 1.0,
        "Bell and McCaffrey": drawn["cov_type"] == "bias_reduced",
        "bootstrap": drawn["cov_type"] == "bootstrap",
        "They ignore": drawn["cov_type"] == "naive"
        and bool(drawn["weighting"].keys() - {"weights"}),
        "strata (stratum)": "strata" in drawn["weighting"],
        "sampling weights (sampled)": "sampling_weights" in drawn["weighting"],
        "precision as the weights": "weights" in drawn["weighting"],
        "as the offset": drawn["offset"] is not None,
        "penalized kernel": "lag" in drawn["terms"],
        "natural cubic spline": drawn["terms"].startswith("s("),
        "did not converge": not results.converged,
    }
    if "lag" not in drawn["terms"]:
        said[f"We analysed {len(data)} curves"] = True
        n_missing = np.isnan(curves["y"]).sum()
        said[f"Missing points ({n_missing:,} of"] = n_missing > 0
    wrong = [words for words, is_true in said.items() if (words in text) != is_true]
    assert not wrong, wrong


def a_table_agrees_with_itself_and_the_data(case, results):
    means = results.marginal_means("g")
    windows = {"early": (0.3, 0.6), "late": (0.6, 1.1)}
    table = means.pairwise().effect_table(windows, baseline=(0.2, 0.3))
    assert ((table["pvalue"] < 0.05) == (table["lower"] * table["upper"] > 0)).all()
    late, before = (
        means.average(*w, scale="response")["estimate"] for w in [(0.6, 1.1), (0.2, 0.3)]
    )
    assert_allclose(table["estimate"][1], (late - before).diff().iloc[1], atol=1e-5)
    start = 0 if case.drawn["grid"] == "short" else 0.2  # a peak needs three points
    peak = means.pairwise().peak((start, 1.1), n_draws=200).iloc[0]
    assert peak["position_lower"] <= peak["position"] <= peak["position_upper"]
    assert peak["height_lower"] <= peak["height"] <= peak["height_upper"]
    assert 0 <= results.power("C(g)", 30, 0.3, (0.2, 1.1), "area")["power"].item() <= 1
    if not case.drawn["weighting"]:
        data, curves = case.rows(case.is_used)
        expected = (
            pd.DataFrame(curves["y"][:, np.argsort(case.grid)], data.index)
            .groupby([data["id"], data["g"]])
            .mean()
        )
        assert_allclose(means.by_cluster()["mean"], expected.to_numpy().ravel())


def sizes_and_margins_agree_with_the_averages(case, results):
    means, window = results.marginal_means("g"), (0.3, 1.1)
    pairs = means.pairwise()
    average, size = pairs.average(window).iloc[0], pairs.effect_size(window).iloc[0]
    assert size["lower"] < size["estimate"] < size["upper"]
    if "sampling_weights" not in case.drawn["weighting"]:
        spread = pairs.by_cluster(window)["mean"].std()
        assert_allclose(size["estimate"], average["estimate"] / spread)
    above = pairs.test(window, "area", alternative="greater")["pvalue"].item()
    assert_allclose(2 * min(above, 1 - above), average["pvalue"])
    assert_allclose(pairs.equivalence(window, (0, np.inf))["pvalue"], above)
    if case.drawn["family"] != "gaussian":
        expected = means.estimate["b"] / means.estimate["a"]
        assert_allclose(means.pairwise(ratio=True).estimate["b / a"], expected)
    parts = results.variance_components().loc[0.3:0.6]
    assert (np.diff(parts[["icc_lower", "icc", "icc_upper"]]) >= 0).all()
    assert parts["explained"].between(0, 1).all()


def a_score_test_ignores_the_order_and_the_coding(case, results):
    table = results.score_test_terms((0.2, 1.1), n_draws=200)
    assert table["pvalue"].iloc[1:].between(0, 1).all()
    data, curves = case.data.iloc[::-1], {name: own[::-1] for name, own in case.curves.items()}
    recoded = case.fit(data.assign(g=data["g"].map({"a": "z", "b": "y"})), curves)
    found = recoded.score_test_terms((0.2, 1.1), terms="C(g)", n_draws=200)
    assert_allclose(found["statistic"], table.loc["C(g)", "statistic"], rtol=1e-4)


def a_channel_is_a_fit_of_its_own(case, results):
    y = case.curves["y"]
    other = np.where((case.data["id"] % 7 == 0).to_numpy()[:, None], np.nan, np.roll(y, 1, 0))
    outcome = np.stack([np.where(np.isnan(y), np.nan, other), y], axis=1)
    if case.drawn["other"] == "dask" and importlib.util.find_spec("dask"):
        import dask.array

        outcome = dask.array.from_array(outcome, (37, 1, -1))
    curves = {**case.curves, "y": outcome}
    both = case.fit(curves=curves, build=fgee_sm.fgee_channels, channels=["other", "same"])
    assert_same(results, both["same"])
    loaded = both if case.drawn["other"] == "dask" else pickle.loads(pickle.dumps(both))
    pairs, window = loaded.marginal_means("g").pairwise(), (0.2, 1.1)
    joint, alone = pairs.test(window)["pvalue"].iloc[1], pairs["same"].test(window)["pvalue"].item()
    assert alone - 1e-9 <= joint <= 2 * alone + 1e-9
    assert pairs.mass_regions([("other", "same")], window, n_draws=50)["pvalue"].between(0, 1).all()
    question = {"terms": "C(g)", "n_draws": 50}
    expected = results.score_test_terms(**question)["statistic"]
    assert_allclose(loaded.score_test_terms(None, "same", **question)["statistic"], expected, 1e-4)
    assert 0 < loaded.score_test_terms(**question)["pvalue"].item() <= 1


def the_container_does_not_matter(case, results):
    data, curves, other = case.data, case.curves, case.drawn["other"]
    if other in OPTIONAL and importlib.util.find_spec(other) is None:
        other = "shuffled"
    if other == "on disk" and case.drawn["grid"] == "descending":
        other = "shuffled"  # it is refused by name
    if other == "shuffled":
        order = np.random.default_rng(0).permutation(len(data))
        found = case.fit(data.iloc[order], {name: own[order] for name, own in curves.items()})
    elif other == "long":
        long = data.merge(pd.DataFrame({"s": case.grid}), how="cross")
        found = case.fit(long.assign(**{k: own.ravel() for k, own in curves.items()}), {}, grid="s")
    elif other == "dask":
        import dask.array

        found = case.fit(curves={**curves, "y": dask.array.from_array(curves["y"], (37, -1))})
    elif other == "on disk":
        with tempfile.TemporaryFile() as file:
            stored = np.memmap(file, float, "w+", shape=curves["y"].shape)
            stored[:] = curves["y"]
            return assert_same(results, case.fit(curves={**curves, "y": stored}))
    elif other == "xarray":
        padded = ragged_dataset(data, curves, case.grid)
        found = case.fit(padded, {}, grid="s", subset=padded["chosen"] == 1)
        assert ("dropped" in str(found.summary())) <= ("dropped" in str(results.summary()))
    else:
        found = case.fit(curves={name: own.astype(np.float32) for name, own in curves.items()})
    assert_same(results, found)


def ragged_dataset(data, curves, grid):
    dataset = data.set_index(["id", "trial"]).to_xarray().assign_coords(s=grid)
    for name, values in curves.items():
        padded = np.full((*dataset["x"].shape, len(grid)), np.nan)
        padded[data["id"], data["trial"]] = values
        dataset[name] = (("id", "trial", "s"), padded)
    return dataset


def a_subset_is_zero_weights_or_removed_rows(case, results):
    data, weighting = case.data, case.drawn["weighting"]
    if not case.drawn["subset"]:
        return
    precision = data["precision"] if "weights" in weighting else 1.0
    assert_same(results, case.fit(subset=None, weights=precision * data["chosen"]))
    if weighting.keys() <= {"weights"}:  # a design still counts the units that are not chosen
        assert_same(results, case.fit(*case.rows(data["chosen"].to_numpy())))


def a_saved_result_answers_as_before(case, results):
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(*(own.marginal_means("g").bands() for own in (loaded, results)))
    loaded.remove_data()
    loaded = pickle.loads(pickle.dumps(loaded))
    pd.testing.assert_frame_equal(loaded.bands(), results.bands())
    assert str(loaded.summary()) == str(results.summary())
    assert loaded.methods() == results.methods()


def the_frame_can_be_edited_afterwards(case, results):
    before, residuals = results.marginal_means("g").bands(), results.resid
    case.data.loc[:, ["x", "age", "shift", "precision", "sampled"]] = 1.0
    case.data.loc[:, "g"] = "a"
    for values in case.curves.values():
        values[:] = 0
    pd.testing.assert_frame_equal(results.resid, residuals)
    pd.testing.assert_frame_equal(results.marginal_means("g").bands(), before)


def results_display_without_a_warning(case, results):
    means = results.marginal_means("g")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert results.model.formula in " ".join(repr(results).split())
        assert "<table" in means._repr_html_()


PROPERTIES = [
    numbers_are_finite,
    a_mean_is_the_average_prediction,
    a_window_averages_its_curve,
    a_curve_stays_near_its_neighbours,
    the_methods_say_what_was_done,
    a_table_agrees_with_itself_and_the_data,
    sizes_and_margins_agree_with_the_averages,
    a_score_test_ignores_the_order_and_the_coding,
    a_channel_is_a_fit_of_its_own,
    the_container_does_not_matter,
    a_subset_is_zero_weights_or_removed_rows,
    a_saved_result_answers_as_before,
    the_frame_can_be_edited_afterwards,
    results_display_without_a_warning,
]


def check(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = case.fit()
        for holds in PROPERTIES:
            holds(case, results)


def search(first, seconds):
    seed, n_failed, end = first, 0, time.monotonic() + seconds
    while time.monotonic() < end:
        case = draw(seed)
        try:
            check(case)
        except Exception as error:
            n_failed += 1
            where = traceback.extract_tb(error.__traceback__)[2].name
            print(seed, where, " ".join(str(error).split())[:200], case.drawn, flush=True)
        seed += 1
    print(f"{seed - first} cases, {n_failed} failed")


if __name__ == "__main__":
    search(int(sys.argv[1]), float(sys.argv[2]))
