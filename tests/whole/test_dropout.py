"""The manual's recipe for dropout removes the bias that the plain fit has."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

import fgee_sm


def test_inverse_probability_weights_under_independence_between_curves():
    rng, (person, visit) = np.random.default_rng(0), np.divmod(np.arange(12_000), 4)
    y = (
        rng.normal(size=(3000, 1))[person]
        + rng.normal(size=(12_000, 1))
        + rng.normal(size=(12_000, 8))
    )
    data = pd.DataFrame({"id": person, "visit": visit, "y": list(y), "level": y.mean(1)})
    leaves = pd.Series(rng.random(len(data)) > expit(1.5 + 0.5 * data["level"])).astype(int)
    data = data[leaves.groupby(person).cumsum() == leaves].copy()

    data["stays"] = data.groupby("id")["visit"].shift(-1).notna().astype(int)
    data["chance"] = (
        smf.logit("stays ~ level", data[data["visit"] < 3]).fit(disp=False).predict(data)
    )
    before = data.groupby("id")["chance"].shift(fill_value=1.0)
    data["weight"] = 1 / before.groupby(data["id"]).cumprod()

    def trend(**options):
        results = fgee_sm.fgee("y ~ visit", "id", data, **options).fit()
        return results.curves("visit").test(statistic="area")["statistic"].item()

    assert trend() > 5
    assert abs(trend(weights="weight")) < 2.5
    assert abs(trend(weights="weight", cov_struct=fgee_sm.Kronecker(None, "ar1"))) < 2.5
    assert abs(trend(weights="weight", cov_struct="exchangeable")) > 2.5
