"""How models, results and curves are pickled: as a call of one public function."""

from __future__ import annotations

from typing import Any

from .._input.sample import Sample
from .._input.values import is_out_of_core
from .._storage.codec import pack, unpack


def reduction(kind: str, **content: Any) -> tuple[Any, ...]:
    return from_state, (pack(kind=kind, **content),)


def storable(sample: Sample | None) -> Sample | None:
    """An outcome on disk may be far too large to copy into the file."""
    return None if sample is None or is_out_of_core(sample.table.outcome) else sample


def from_state(state: dict[str, Any]) -> Any:
    """Rebuild a saved object. Pickles call this; there is no need to call it yourself.

    Parameters
    ----------
    state : dict
        The ``format_version`` and the ``content``.

    Returns
    -------
    FunctionalGEE, FunctionalGEEResults or CurveEstimates
    """
    # Imported here because these classes import this module.
    from .curves import CurveEstimates, CurvePrediction
    from .model import FunctionalGEE
    from .results import FunctionalGEEResults, FunctionalGEEResultsWrapper

    content = unpack(state)
    kind = content["kind"]
    if kind in ("curves", "prediction"):
        return (CurveEstimates if kind == "curves" else CurvePrediction)(*content["parts"])
    model = FunctionalGEE._from_parts(content["specification"], content["sample"])
    if kind == "model":
        return model
    results = FunctionalGEEResults(model, content["fitted"], content["family"])
    return results if kind == "results" else FunctionalGEEResultsWrapper(results)
