"""From the saved form back to the public objects."""

from __future__ import annotations

from typing import Any

from .._answers.channels.channel_set import ChannelSet
from .._model.estimability import with_blind_directions
from .._model.record import ModelRecord
from .._model.storage import files, schema
from .._model.storage.versions import unpack
from .channel_estimates import ChannelEstimates
from .channel_models import ChannelModels
from .channel_results import ChannelResults
from .curve_estimates import SAVED_CURVES, CurveEstimates, CurvePrediction
from .model import model_from
from .results import File, FunctionalGEEResults, FunctionalGEEResultsWrapper, as_results


def load(fname: File) -> Any:
    """Load saved results. A pickle can run any code, so never load a stranger's.

    Parameters
    ----------
    fname : path or binary file

    Returns
    -------
    FunctionalGEEResults or ChannelResults
        The first in its statsmodels wrapper.
    """
    found = files.read(fname)
    return found if isinstance(found, ChannelResults) else as_results(found, fname)


def from_state(state: dict[str, Any]) -> Any:
    """Rebuild a saved object. Pickles call this; there is no need to call it yourself.

    Parameters
    ----------
    state : dict
        The ``format_version`` and the ``content``.

    Returns
    -------
    FunctionalGEE, FunctionalGEEResults or CurveEstimates
        Or a collection of one of them, by channel.
    """
    content = unpack(state)
    if content["kind"] == "channel estimates":
        curves = {label: one._curves for label, one in content["members"].items()}
        return ChannelEstimates(ChannelSet(curves, content["units"], content["labels"]))
    if content["kind"] in ("channel models", "channel results"):
        collection = ChannelModels if content["kind"] == "channel models" else ChannelResults
        return collection(*(content[key] for key in ("members", "units", "labels", "left_out")))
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
