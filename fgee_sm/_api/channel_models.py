"""One model for each channel."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from .._answers.channels.channel_report import channels_overview
from .._answers.channels.channel_set import unit_numbers
from .._answers.channels.wording import in_each, reasons
from .._answers.report.overview import Displayed, Overview
from .._common import Array, warn
from .._core.execution.progress import Progress
from .._input.columns.reading import MissingValues
from .._input.containers.by_channel import split_by_channel
from .._model.model_options import caller_scope, keyword_defaults, refuse_keywords
from .channel_results import ChannelResults, member
from .model import FunctionalGEE
from .results import FunctionalGEEResultsWrapper
from .saving import channel_reduction

if TYPE_CHECKING:
    import polars
    import xarray


def fgee_channels(
    formula: str,
    groups: str | Sequence[str] | ArrayLike,
    data: pd.DataFrame | polars.DataFrame | xarray.Dataset | Mapping[str, ArrayLike],
    channels: str | Sequence[Hashable],
    subset: ArrayLike | None = None,
    time: str | Sequence[str] | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    exposure: str | ArrayLike | None = None,
    **options: Any,
) -> ChannelModels:
    """The same model for each of several channels, such as electrodes, muscles or brain regions.

    A channel that cannot be fitted, such as a flat or an empty one, is left out with a warning.

    Parameters
    ----------
    formula, groups, data, subset, time, offset, exposure, **options
        As for :func:`fgee`. A cluster has the same label in all channels, and may lack some.
    channels : str or list of labels
        The name of a column, or of a Dataset's dimension. Or the C labels of the second axis of an
        outcome of shape (n, C, L); covariates, offsets and weights may then have that shape too.
        A column's channels are in the order of its categories, or else as they first appear.

    Returns
    -------
    ChannelModels
    """
    arguments = keyword_defaults(FunctionalGEE.from_formula)
    unknown = {name: value for name, value in options.items() if name not in arguments}
    refuse_keywords(unknown, FunctionalGEE.from_formula)
    arguments |= options | {"formula": formula, "groups": groups, "data": data, "subset": subset}
    arguments |= {"time": time, "offset": offset, "exposure": exposure}
    arguments["eval_env"] = caller_scope(arguments["eval_env"])
    parts = split_by_channel(channels, arguments)
    models, left_out, labels = _where_possible(lambda one: FunctionalGEE.from_formula(**one), parts)
    units = {label: model._record.clustered.unit_labels for label, model in models.items()}
    return ChannelModels(models, unit_numbers(units), labels, left_out)


class ChannelModels(Displayed, Mapping[Hashable, FunctionalGEE]):
    """A mapping from each channel to its model. It comes from :func:`fgee_channels`.

    Attributes
    ----------
    left_out : dict
        For each channel that has no model, such as a flat one, the reason.
    """

    def __init__(
        self,
        models: dict[Hashable, FunctionalGEE],
        units: Mapping[Hashable, Array],
        labels: tuple[Hashable, ...],
        left_out: dict[Hashable, str],
    ) -> None:
        self._models, self._units, self._labels = models, units, labels
        self.left_out = dict(left_out)

    def __getitem__(self, channel: Hashable) -> FunctionalGEE:
        return member(self._models, self.left_out, channel)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = {"labels": self._labels, "left_out": self.left_out}
        return channel_reduction("models", self, self._units, **parts)

    def _overview(self) -> Overview:
        specs = {label: model._record.spec for label, model in self.items()}
        notes = ["fit() estimates their curves.", *reasons(self.left_out)]
        return channels_overview("Functional GEE models by channel", specs, notes)

    def fit(
        self, *arguments: Any, progress: bool | Literal["auto"] = "auto", **options: Any
    ) -> ChannelResults:
        """Fit each channel in turn.

        Parameters
        ----------
        *arguments, **options
            As for :meth:`FunctionalGEE.fit`.
        progress : "auto" or bool
            "auto" shows a bar over the channels once the fits have lasted two seconds.

        Returns
        -------
        ChannelResults
        """

        def fit(model: FunctionalGEE) -> FunctionalGEEResultsWrapper:
            return model.fit(*arguments, progress=False, **options)

        with closing(Progress(progress, "channels", len(self))) as bar:
            results, left_out, _ = _where_possible(fit, bar.count(self.items()))
        return ChannelResults(results, self._units, self._labels, self.left_out | left_out)


def _where_possible(
    function: Callable[[Any], Any], items: Iterable[tuple[Hashable, Any]]
) -> tuple[dict[Hashable, Any], dict[Hashable, str], tuple[Hashable, ...]]:
    """What each channel gives, why the others give nothing, and the labels of all."""

    def attempt(item: Any) -> Any:
        try:
            return function(item)
        except MissingValues:  # which missing= asks for
            raise
        except ValueError as error:
            return error

    found = in_each(attempt, items)
    errors = {label: one for label, one in found.items() if isinstance(one, ValueError)}
    if not found:
        raise ValueError("No rows are left: the data, or the subset, are empty.")
    if len(errors) == len(found):  # the fault is then most likely in the call
        raise next(iter(errors.values()))
    left_out = {label: str(error) for label, error in errors.items()}
    for reason in reasons(left_out):
        warn(reason, ValueWarning)
    kept = {label: one for label, one in found.items() if label not in errors}
    return kept, left_out, tuple(found)
