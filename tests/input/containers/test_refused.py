"""Input that must give an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fgee_sm
from fgee_sm import BlockDiagonal, FunctionalGEE, Kronecker, PSpline

from ...helpers import OUTCOME, build, design, fit, frame, to_long, with_outcome

DATA = frame()
Y, X, GROUPS = DATA[OUTCOME].to_numpy(), design(DATA), DATA["id"].to_numpy()


def changed(column, value):
    data = DATA.astype({column: object} if isinstance(value, str) else {})
    data.loc[6, column] = value
    return data


def with_an_id_factor():
    n = 30_000
    data = pd.DataFrame({"id": np.arange(n) // 2, "Y": list(np.zeros((n, 20)))})
    return fgee_sm.fgee("Y ~ C(id)", "id", data)


CASES = {
    r"Unknown keyword 'cov_structs'.*Did you mean 'cov_struct'": lambda: fit(
        DATA, cov_structs=None
    ),
    r"Unknown keyword 'max_iter'": lambda: build(DATA).fit(max_iter=3),
    r"'exchangable'.*'independence', 'exchangeable', 'ar1', 'fpca'": lambda: Kronecker(
        "exchangable"
    ),
    r"Unknown smoothing 'gcv'": lambda: build(DATA).fit(smoothing="gcv"),
    r"Unknown cov_type": lambda: build(DATA).fit(cov_type="HC3"),
    r"Unknown method": lambda: fit(DATA).bands(method="exact"),
    r"alpha must be a number strictly between 0 and 1": lambda: fit(DATA).bands(95),
    r"one for each of the 3 design columns": lambda: build(DATA).fit(smoothing=[1, 2]),
    r"not negative": lambda: build(DATA).fit(smoothing=-1),
    r"start_params must be 30": lambda: build(DATA).fit(start_params=[0, 0, 0]),
    r"n_jobs": lambda: build(DATA).fit(n_jobs=0),
    r"'x1' matches no column.*Did you mean 'X1'": lambda: fit(DATA, "Y ~ x1"),
    r"'y' matches no column.*Did you mean 'Y'": lambda: fit(DATA, "y ~ X1"),
    r"groups: the data have no column 'ID'": lambda: fit(DATA, groups="ID"),
    r"GlobalOddsRatio has no meaning": lambda: fit(
        DATA, cov_struct=sm.cov_struct.GlobalOddsRatio("ordinal")
    ),
    r"write Exchangeable\(\)": lambda: fit(DATA, cov_struct=sm.cov_struct.Exchangeable),
    r"exactly one of": lambda: BlockDiagonal("ar1", "ar1"),
    r"can only be longitudinal": lambda: Kronecker(functional=sm.cov_struct.Nested()),
    r"Nested needs the groups": lambda: fit(DATA, cov_struct=sm.cov_struct.Nested()),
    r"must be above -0.25": lambda: fit(DATA, cov_struct=fgee_sm.Exchangeable(-0.5)),
    r"family instance": lambda: fit(DATA, family="binomial"),
    r"exposure needs the log link": lambda: fit(DATA, exposure=2.0),
    r"weights must be finite and not negative": lambda: fit(DATA, weights=-np.ones(120)),
    r"k=30 functions but the grid has 20": lambda: fit(DATA, basis=PSpline(30)),
    r"basis names 'X3'": lambda: fit(DATA, basis={"X3": PSpline()}),
    r"row 0 at grid point \d+, outside the range of the Binomial": lambda: fit(
        DATA, family=sm.families.Binomial()
    ),
    r"Gamma family: it must be above 0": lambda: fit(
        frame("poisson"), family=sm.families.Gamma(sm.families.links.Log())
    ),
    r"infinite in row 6 at grid point 3": lambda: fit(changed("Y_3", np.inf)),
    r"'X1' has infinite values": lambda: fit(changed("X1", -np.inf)),
    r"'np.log\(trial - 1\)' is infinite": lambda: fit(DATA, "Y ~ np.log(trial - 1)"),
    r"'Y_3'.*such as '1,5' in row 6": lambda: fit(changed("Y_3", "1,5")),
    r"'X1' holds text.*such as 'n/a' in row 6": lambda: fit(changed("X1", "n/a")),
    r"missing \(NaN\) in row 6 at grid point 3": lambda: fit(
        changed("Y_3", np.nan), missing="raise"
    ),
    r"X1 is missing": lambda: fit(changed("X1", np.nan), missing="raise"),
    r"'a ', which differ only in spaces": lambda: fit(changed("g", "a "), "Y ~ g"),
    r"'X3' is collinear with 'X1', 'X2'": lambda: fit(
        DATA.assign(X3=DATA["X1"] - DATA["X2"]), "Y ~ X1 + X2 + X3"
    ),
    r"'X2' is constant": lambda: fit(DATA.assign(X2=3.0)),
    r"outcome Y is constant": lambda: fit(with_outcome(DATA, 0 * Y)),
    r"factor g has only one level": lambda: fit(DATA.assign(g="a"), "Y ~ g"),
    r"level 'd' of 'g', which the fit never saw": lambda: fit(DATA, "Y ~ g").predict({"g": ["d"]}),
    r"new data: the data have no column 'X2'": lambda: fit(DATA).predict({"X1": [1]}),
    r"Cluster 2 has tied times": lambda: fit(changed("trial", 1)),
    r"time \('trial'\) is text": lambda: fit(DATA.assign(trial=DATA["trial"].map("day {}".format))),
    r"duplicate point: cluster 1": lambda: fit(
        to_long(DATA).iloc[[0, *range(2400)]], "y ~ X1", grid="s"
    ),
    r"only one cluster": lambda: fit(DATA[DATA["id"] == 1], "Y ~ X2"),
    r"No rows are left: X1": lambda: fit(DATA.assign(X1=np.nan)),
    r"No rows are left: the data": lambda: fit(DATA.iloc[:0]),
    r"groups has 119 rows, but the data have 120": lambda: FunctionalGEE(Y, X, GROUPS[1:]),
    r"20 rows, but exog has 120. It looks transposed": lambda: FunctionalGEE(Y.T, X, GROUPS),
    r"20 points in each curve, but the grid has 19": lambda: fit(DATA, grid=range(19)),
    r"grid repeats the position 4": lambda: fit(DATA, grid=[4, *range(19)]),
    r"too large.*GiB.*limit is 4 GiB. Is C\(id\) an id": with_an_id_factor,
}


@pytest.mark.parametrize("message", CASES)
def test_error(message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        CASES[message]()
    assert not isinstance(caught.value, np.linalg.LinAlgError)


def test_tied_times_are_fine_where_order_does_not_matter():
    results = fit(DATA.assign(trial=1), cov_struct="exchangeable")
    np.testing.assert_allclose(results.coef, fit(DATA, cov_struct="exchangeable").coef)
