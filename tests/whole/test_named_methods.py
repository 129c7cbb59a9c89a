"""Named methods keep their numbers."""

import json

import pytest
from numpy.testing import assert_allclose

from ..fixtures.named.make import CASES, joint_bands
from ..helpers import FIXTURES

RELEASED = json.loads((FIXTURES / "named" / "bands.json").read_text())


@pytest.mark.parametrize(("case", "expected"), list(zip(CASES, RELEASED, strict=True)))
def test_the_papers_recipe_gives_the_released_bands(case, expected):
    assert_allclose(joint_bands(*case), expected, rtol=1e-4, atol=1e-6)
