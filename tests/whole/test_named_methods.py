"""Named methods keep their numbers."""

import json

import pytest
from numpy.testing import assert_allclose

from ..fixtures.named import make_pinned
from ..fixtures.named.make import CASES, joint_bands
from ..helpers import FIXTURES

RELEASED = json.loads((FIXTURES / "named" / "bands.json").read_text())
PINNED = json.loads((FIXTURES / "named" / "pinned.json").read_text())


@pytest.mark.parametrize(("case", "expected"), list(zip(CASES, RELEASED, strict=True)))
def test_the_papers_recipe_gives_the_released_bands(case, expected):
    assert_allclose(joint_bands(*case), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", make_pinned.CASES)
def test_slow_rules_and_large_fits_give_the_released_numbers(name):
    found, expected = make_pinned.numbers(*make_pinned.CASES[name]), PINNED[name]
    assert_allclose(found["smoothing"], expected["smoothing"], rtol=1e-3)
    assert_allclose(found["bse"], expected["bse"], rtol=1e-4)
    assert_allclose(found["params"], expected["params"], atol=1e-3 * min(expected["bse"]))
