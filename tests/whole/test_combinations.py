"""The first seeds of the generated combinations."""

import os

import pytest

from ..combinations import check, draw

# So that runs under other dependencies try other cases.
FIRST = int(os.environ.get("FGEE_SM_FIRST_SEED", 0))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + 100))
def test_features_hold_together(seed):
    case = draw(seed)
    if case.drawn["other"] == "dask":
        pytest.importorskip("dask.array")
    check(case)
