"""The first seeds of the generated combinations."""

import pytest

from ..combinations import check, draw


@pytest.mark.parametrize("seed", range(200))
def test_features_hold_together(seed):
    case = draw(seed)
    if case.drawn["other"] == "dask":
        pytest.importorskip("dask.array")
    check(case)
