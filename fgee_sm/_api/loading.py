"""From the saved form back to the public objects."""

from __future__ import annotations

from typing import Any

from .._model.estimability import with_blind_directions
from .._model.record import ModelRecord
from .._model.storage import schema
from .._model.storage.versions import unpack
from .curve_estimates import SAVED_CURVES, CurveEstimates, CurvePrediction
from .model import model_from
from .results import FunctionalGEEResults, FunctionalGEEResultsWrapper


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
    content = unpack(state)
    if content["kind"] in ("curves", "prediction"):
        kind = CurveEstimates if content["kind"] == "curves" else CurvePrediction
        return kind(SAVED_CURVES.load(content["curves"]))
    record = ModelRecord.of_saved(content["model"], content["data"])
    if content["kind"] == "model":
        return model_from(record)
    fitted = with_blind_directions(schema.FIT.load(content["fit"]), record)
    family = schema.FAMILY.load(content["fitted_family"])
    results = FunctionalGEEResults(model_from(record), record, fitted, family, model_from)
    return results if content["kind"] == "results" else FunctionalGEEResultsWrapper(results)
