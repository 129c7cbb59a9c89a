"""The first pass over the data."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import fgee_sm
from fgee_sm._core.families import Response
from fgee_sm._input.data.data_summary import scan

from ...helpers import assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = fgee_sm.datasets.simulate(12, 5, 10, family="binomial", rng=0).data
Y = np.where(np.arange(600).reshape(60, 10) % 47 == 3, np.nan, DATA.filter(like="Y_"))


def test_curves_that_prove_empty_need_no_second_scan():
    offset = np.zeros(Y.shape)
    y = Y.copy()
    y[[0, 17, 59], :5], offset[[0, 17, 59], 5:] = np.nan, np.nan
    model = fgee_sm.fgee("y ~ X1", "id", DATA, curves={"y": y}, offset=offset)
    clustered = model._record.clustered
    assert len(clustered.curves.rows) == 57
    again = scan(clustered.curves, Response(model.family))
    for name in ("counts", "holed", "empty", "low", "high"):
        assert_array_equal(getattr(clustered.summary, name), getattr(again, name))
    for name in ("typical", "column_means", "gram", "pilot"):
        assert_allclose(getattr(clustered.summary, name), getattr(again, name))


@pytest.mark.parametrize("kind", [np.longdouble, np.float16, ">f8"])
@pytest.mark.parametrize("family", [sm.families.Binomial(), sm.families.Gaussian()])
def test_gaps_in_floats_of_any_width(kind, family):
    given, plain = (
        fgee_sm.fgee("y ~ X1", "id", DATA, curves={"y": y}, family=family).fit()
        for y in (Y.astype(kind), Y)
    )
    assert_same_fit(given, plain)
