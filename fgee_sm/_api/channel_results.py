"""The results of one model for each channel."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from .._answers.channels.channel_report import (
    OTHER_CLUSTERS,
    channel_methods,
    channels_overview,
    row_families,
    summarise_channels,
)
from .._answers.channels.channel_set import (
    ChannelSet,
    chosen_channels,
    no_such_channel,
    with_channel_column,
)
from .._answers.channels.pooled_scores import pooled_scores
from .._answers.channels.wording import channel_names, in_each, reasons
from .._answers.curves.bands import N_DRAWS, Seed
from .._answers.questions.means import one_by
from .._answers.questions.score_tests import Scores, chosen_terms, score_table, scores_of_terms
from .._answers.report.descriptions import describe_units
from .._answers.report.formats import Summary
from .._answers.report.methods import method_sentences, reported
from .._answers.report.overview import Displayed, Overview
from .._common import Array, check_between, shown_names, warn
from .._model.design.specification import Specification
from .._model.storage import files
from .channel_estimates import ChannelEstimates, for_one_channel
from .curve_estimates import Corner, CurveEstimates
from .results import File, Frames, FunctionalGEEResults, FunctionalGEEResultsWrapper
from .results_as_curves import Contrast, Terms, Which
from .saving import channel_reduction


class ChannelResults(Displayed, Mapping[Hashable, FunctionalGEEResultsWrapper]):
    """A mapping from each of C channels to its results, which are those of a fit to it alone.

    What its own methods give holds over all the channels at once.

    Attributes
    ----------
    left_out : dict
        For each channel that could not be fitted, such as a flat one, the reason.
    """

    def __init__(
        self,
        results: dict[Hashable, FunctionalGEEResultsWrapper],
        units: Mapping[Hashable, Array],
        labels: tuple[Hashable, ...],
        left_out: dict[Hashable, str],
    ) -> None:
        self._results, self._units, self._labels = results, units, labels
        self.left_out = dict(left_out)

    def __getitem__(self, channel: Hashable) -> FunctionalGEEResultsWrapper:
        return member(self._results, self.left_out, channel)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __getattr__(self, name: str) -> Any:
        if name in ("bands", "significant_intervals", "effect_table", "plot"):
            raise AttributeError(f"With channels, use results.curves().{name}().")
        raise for_one_channel(self, name, FunctionalGEEResults, "results")

    def __reduce__(self) -> tuple[Any, ...]:
        parts = {"labels": self._labels, "left_out": self.left_out}
        return channel_reduction("results", self, self._units, **parts)

    def _overview(self) -> Overview:
        specs = {label: one._results._spec for label, one in self.items()}
        notes = ["summary() tests the curves over all channels.", *self._remarks()]
        return channels_overview("Functional GEE results by channel", specs, notes)

    @property
    def _first(self) -> FunctionalGEEResults:
        return next(iter(self._results.values()))._results

    def _unlike(self) -> tuple[list[Hashable], tuple[str, ...]]:
        """The channels whose curves mean something else under the same names, and a remark."""
        designs = {label: _design(one._results._spec) for label, one in self.items()}
        counts = Counter(designs.values())
        fullest = max(counts, key=lambda design: (len(design[0]), counts[design]))
        others = [label for label in self if designs[label] != fullest]
        remark = (
            f"The curves over all channels leave out {channel_names(others)}, whose design has "
            "other columns or levels. Each is still in results[channel], and in the score test."
        )
        return others, (remark,) if others else ()

    def _ask(self, question: Callable[[FunctionalGEEResults], CurveEstimates]) -> ChannelEstimates:
        unlike, remarks = self._unlike()
        for remark in remarks:
            warn(remark, ValueWarning)
        fits = ((label, one._results) for label, one in self.items() if label not in unlike)
        found = in_each(lambda one: question(one)._curves, fits)
        (first, curves), *others = found.items()
        for label, other in others:
            if not other.names.equals(curves.names):
                raise ValueError(
                    f"The channels {first!r} and {label!r} have different levels, "
                    f"{shown_names(curves.names.tolist(), 6)} and "
                    f"{shown_names(other.names.tolist(), 6)}. Choose some with at=."
                )
        return ChannelEstimates(ChannelSet(found, self._units, self._labels))

    def curves(self, terms: Terms = None, grid: ArrayLike | None = None) -> ChannelEstimates:
        """The coefficient curves of all channels; see :meth:`FunctionalGEEResults.curves`."""
        return self._ask(lambda one: one.curves(terms, grid))

    def contrast(
        self, contrasts: Contrast | Sequence[Contrast] | Mapping[str, Contrast] | pd.DataFrame
    ) -> ChannelEstimates:
        """Each channel's weighted sums of curves; see :meth:`FunctionalGEEResults.contrast`."""
        return self._ask(lambda one: one.contrast(contrasts))

    @one_by
    def marginal_means(
        self,
        by: str | Sequence[str],
        at: Mapping[str, Any] | None = None,
        which: Which = "mean",
        *,
        offset: float | None = None,
        exposure: float | None = None,
    ) -> ChannelEstimates:
        """Each level's mean in each channel; see :meth:`FunctionalGEEResults.marginal_means`."""
        amounts = {"offset": offset, "exposure": exposure}
        return self._ask(lambda one: one.marginal_means(by, at, which, **amounts))

    def kernel(
        self, term: str | None = None, by: str | Sequence[str] | None = None
    ) -> ChannelEstimates:
        """The kernel of a ``lag()`` in each channel; see :meth:`FunctionalGEEResults.kernel`."""
        return self._ask(lambda one: one.kernel(term, by))

    def ratios(self, terms: Terms = None) -> ChannelEstimates:
        """Odds or rate ratios in each channel; see :meth:`FunctionalGEEResults.ratios`."""
        return self._ask(lambda one: one.ratios(terms))

    def score_test_terms(
        self,
        window: tuple[Corner, Corner] | None = None,
        channels: Hashable | Sequence[Hashable] | None = None,
        *,
        terms: Terms = None,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Test that a term has no effect in any channel, by one sign-flip score test.

        Each channel's scores are scaled to the same size, so its unit does not matter.

        Parameters
        ----------
        window, terms, n_draws, rng
            As for :meth:`FunctionalGEEResults.score_test_terms`.
        channels : label or list of labels, optional
            Chosen before seeing the curves. The default is all.

        Returns
        -------
        DataFrame, shape (terms, 2)
            ``statistic`` and ``pvalue``.
        """
        labels = chosen_channels(channels, list(self), self._labels)
        chosen = {label: self[label]._results for label in labels}
        first = next(iter(chosen.values()))
        names = chosen_terms(first._spec, terms)

        def over_channels(term: str) -> Scores:
            def of_one(one: FunctionalGEEResults) -> Scores:
                (found,) = scores_of_terms(
                    one._record, one._coefficients(), one.family, window, [term]
                )
                return found

            return pooled_scores(term, in_each(of_one, chosen.items()), self._units)

        seed = first._fitted.seed if rng is None else rng
        return score_table(first._spec, names, map(over_channels, names), n_draws, seed)

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """As :meth:`FunctionalGEEResults.variance_components`, for each channel by itself."""
        return with_channel_column(
            in_each(lambda one: one.variance_components(alpha), self.items())
        )

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The design, and for each curve a test over all channels and the channels that show it.

        Parameters
        ----------
        title : str, optional
        alpha : float
            One minus the joint bands' coverage.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        channels = self.curves()._channels
        fits = {label: self[label]._results for label in channels.curves}
        contents = in_each(lambda one: one._content(None, None, None, alpha), fits.items())
        families = row_families(channels, {label: one._spec for label, one in fits.items()})
        remarks = (*self._remarks(), *channels.remarks)
        return Summary(summarise_channels(contents, families, remarks, title, alpha))

    def _remarks(self) -> tuple[str, ...]:
        are_alike = len({frozenset(units.tolist()) for units in self._units.values()}) < 2
        return (*reasons(self.left_out), *self._unlike()[1], *[OTHER_CLUSTERS] * (not are_alike))

    def methods(self, alpha: float = 0.05, *, include: Frames = ()) -> str:
        """A paragraph for a paper; see :meth:`FunctionalGEEResults.methods`."""
        check_between("alpha", alpha, 0, 1)
        fits = {label: one._results for label, one in self.items()}
        sentences = {
            label: method_sentences(one._spec, one._fitted, one.family, alpha)
            for label, one in fits.items()
        }
        can_flip = all(one._fitted.unit_parts is not None for one in fits.values())
        units = describe_units(self._first._spec)
        return channel_methods(sentences, units, can_flip, self._remarks(), reported(include))

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save all channels as one pickle, which :func:`load` opens.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Whether to leave the data out of the file. The adjustment over channels is then
            Bonferroni's. These results keep their data.
        """
        results = dict(self._results)
        for label, one in self.items() if remove_data else ():
            results[label] = FunctionalGEEResultsWrapper(copy.copy(one._results))
            results[label].remove_data()
        units = {} if remove_data else self._units
        files.write(ChannelResults(results, units, self._labels, self.left_out), fname)


def _design(spec: Specification) -> tuple[tuple[str, ...], tuple[Any, ...]]:
    """Its columns, and the levels of its factors."""
    levels = (tuple(one) for one in spec.rules.variables.values() if isinstance(one, list))
    return spec.names.columns, tuple(levels)


def member(members: Mapping[Hashable, Any], left_out: Mapping[Hashable, str], label: Any) -> Any:
    if isinstance(label, list):
        raise TypeError("Give one channel. To analyse several, choose them before the fit.")
    if label in left_out:
        raise KeyError(f"The channel {label!r} was left out. {left_out[label]}")
    if label not in members:
        raise KeyError(no_such_channel(label, list(members)))
    return members[label]
