"""Sampling units without a chosen row count in the variance, and nowhere else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...helpers import fit_curves, people

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA, Y = people(120, 1)
DATA = DATA.assign(psu=DATA["id"] // 3, stratum=DATA["id"] // 3 % 4)
DESIGN = {"sampling_weights": "w", "outer_groups": "psu"}


def both_ways(chosen, **options):
    return (
        fit_curves("y ~ x", DATA, Y, subset=chosen, **options),
        fit_curves("y ~ x", DATA[chosen], Y[chosen], **options),
    )


def test_wild_bands_get_no_degrees_of_freedom_from_them():
    bands = [own.bands(method="wild", rng=0) for own in both_ways(DATA["psu"] < 10, **DESIGN)]
    widths = [(own["joint_upper"] - own["joint_lower"]).mean() for own in bands]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)


def test_the_bootstrap_does_not_draw_them():
    fits = both_ways(DATA["psu"] < 5, cov_type="bootstrap", **DESIGN)
    assert_allclose(*(own.coef_se.mean() for own in fits), rtol=0.15)


def test_clusters_are_the_units_unless_others_are_named():
    options = {"subset": DATA["id"] < 8, "sampling_weights": "w", "cov_type": "robust"}
    fits = [
        fit_curves("y ~ x", DATA, Y[:, :1], outer_groups=own, **options) for own in (None, "id")
    ]
    assert_allclose(fits[0].bse, fits[1].bse)


def test_strata_of_the_subset_alone_add_no_units():
    chosen = DATA["id"] < 24
    options = {"strata": DATA["stratum"][chosen].to_numpy(), "cov_type": "robust"}
    assert_allclose(*(own.bse for own in both_ways(chosen, **options)), rtol=1e-5)


def test_coefficients_and_bands_share_the_designs_degrees_of_freedom():
    results = fit_curves("y ~ x", DATA, Y[:, :1], cov_type="robust", strata="stratum", **DESIGN)
    assert results.use_t
    assert_allclose(results.conf_int(), results.bands()[["lower", "upper"]])
    assert np.allclose(results.curves().test()["df"], 40 - 4)
