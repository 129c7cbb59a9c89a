"""A term's scores in all channels, for one score test."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from ..._core.score_test.unit_scores import UnitScores
from ..questions.score_tests import Scores
from .wording import channel_names


def pooled_scores(
    term: str, scores: Mapping[Hashable, Scores], units: Mapping[Hashable, Array]
) -> Scores:
    usable = {label: found for label, found in scores.items() if not isinstance(found, str)}
    if not usable:
        return next(iter(scores.values()))
    if others := [label for label in scores if label not in usable]:
        warn(
            f"The score test of {term!r} leaves out {channel_names(others)}, as "
            f"{scores[others[0]]}.",
            ValueWarning,
        )
    numbers = [units[label] for label in usable]
    n_units = 1 + max(int(present.max()) for present in numbers)
    return UnitScores.side_by_side(list(usable.values()), numbers, n_units)
