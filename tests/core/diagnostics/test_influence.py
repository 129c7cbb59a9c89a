"""The influence of each cluster, against fits without it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgee_sm

from ... import dense
from ...helpers import build, fit, frame

DATA = frame("binomial", n_clusters=45)
BASIS = dense.pspline(np.arange(20.0), 10)[0]
NEW = pd.DataFrame({"X1": [0.5, -1], "g": ["b", "a"]}, ["first", "second"])


def test_influence_is_close_to_refitting():
    data = frame(n_clusters=30)
    options = {"smoothing": 10.0, "scale": 10.0}
    cov_struct = fgee_sm.Kronecker(fgee_sm.AR1(0.7), fgee_sm.AR1(0.7))
    results = build(data, cov_struct=cov_struct).fit(**options)
    without = build(data[data["id"] != 4], cov_struct=cov_struct).fit(**options)
    assert_allclose(
        results.influence().loc[4],
        ((results.coef - without.coef) / results.coef_se).abs().max(),
        rtol=1e-3,
    )


def test_influence_with_a_covariate_that_switches_on():
    rng, ids = np.random.default_rng(0), np.arange(120) // 20
    z = 1.0 * (np.arange(30) > rng.integers(5, 25, (120, 1)))
    y = z + rng.normal(size=(6, 1))[ids] + rng.normal(size=z.shape)

    def fitted(rows):
        model = fgee_sm.fgee("y ~ z", "id", {"id": ids[rows]}, curves={"y": y[rows], "z": z[rows]})
        return model.fit(smoothing=50.0, scale=1.0)

    results, without = fitted(ids >= 0), fitted(ids != 2)
    expected = ((results.coef - without.coef) / results.coef_se).abs().max()
    assert_allclose(results.influence().loc[2], expected, rtol=1e-3)


def test_a_level_that_one_cluster_holds_cannot_do_without_it():
    data = frame(n_clusters=8).assign(late=lambda d: 1.0 * (d["id"] == 3) * (d["trial"] > 2))
    with pytest.warns(UserWarning, match="one cluster"):
        results = fit(data, "Y ~ late + X2")
    influence = results.influence()
    assert influence.loc[3, "late"] == np.inf
    assert np.isfinite(influence.to_numpy()).sum() == influence.size - 1
    assert "needs this cluster" in results.plot_influence().axes[0].get_legend().texts[0].get_text()
