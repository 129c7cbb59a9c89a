"""The first seeds of the generated combinations."""

import os

import pytest

from ..combinations import check, draw

# So that runs under other dependencies try other cases.
FIRST = int(os.environ.get("FGEE_SM_FIRST_SEED", 0))
QUICK = range(FIRST, FIRST + 5)
SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(FIRST + 5, FIRST + 100)]


@pytest.mark.parametrize("seed", [*QUICK, *SLOW])
def test_features_hold_together(seed):
    case = draw(seed)
    if case.drawn["other"] == "dask":
        pytest.importorskip("dask.array")
    check(case)
