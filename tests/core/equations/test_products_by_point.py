"""Each point's products between curves, as the equations leave them and as a pass finds them."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgee_sm
from fgee_sm import AR, Kronecker
from fgee_sm._core.inference import local_leverage


@pytest.mark.parametrize(
    ("structure", "gaps"),
    [(Kronecker(AR(2), "ar1"), 0), (Kronecker(AR(2), None), 0.2), (Kronecker("ar1", "ar1"), 0)],
)
def test_the_equations_spare_a_pass_over_the_light_units(structure, gaps, monkeypatch):
    data = fgee_sm.datasets.simulate(150, 6, 20, family="poisson", rng=0).data
    y = data.filter(like="Y_").to_numpy(float)
    y = np.where(np.random.default_rng(0).random(y.shape) < gaps, np.nan, y)
    options = {"curves": {"y": y}, "family": sm.families.Poisson(), "cov_struct": structure}
    model = fgee_sm.fgee("y ~ X1 + X2", "id", data, **options)
    total, compared = local_leverage._total, []

    def compare(passes, last, units, starts, with_others, products=local_leverage._products):
        read = sum(products(passes, last, units, starts, with_others=True))
        assert_allclose(total(last, starts), read, rtol=1e-9, atol=1e-9)
        compared.append(with_others)
        return products(passes, last, units, starts, with_others)

    monkeypatch.setattr(local_leverage, "_products", compare)
    model.fit()
    assert compared == [False]
