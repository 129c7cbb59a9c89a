"""The frames of peaks and onsets."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._common import Array, check_between, check_count, generator, listed
from ..._core.execution.threads import single_threaded_blas
from ..._core.functionals.landmarks import DrawnCurve, Landmark
from ..._core.functionals.linear_curves import Functionals
from ..._core.inference.resampling import normal_errors
from ..report.tables import LabelledFrame, with_notes
from .averages import read_window, warn_if_blind
from .bands import Seed
from .curve_set import CurveSet
from .pairs import choose_pairs, pair_names
from .windows import Span

_NODES_A_FUNCTION, _NODES = 8, (101, 1201)


@dataclass(frozen=True)
class Question:
    window: Any
    sign: int
    alpha: float
    reference: Hashable | None
    n_draws: int
    rng: Seed


def peak(curves: CurveSet, question: Question) -> pd.DataFrame:
    positions, heights = [], []
    for drawn, turn in _drawn(curves, question):
        position, height = drawn.peak(question.alpha)
        value, *ends = curves.scale.value(
            turn * np.array([height.value, height.lower, height.upper])
        )
        positions.append(position)
        heights.append(
            Landmark(value, min(ends), max(ends), curves.scale.value(turn * height.draws))
        )
    return _frame(curves, question, {"position": positions, "height": heights}, "peak")


def onset(curves: CurveSet, question: Question, fraction: float) -> pd.DataFrame:
    check_between("fraction", fraction, 0, 1)
    scale, found = curves.scale, []
    for drawn, turn in _drawn(curves, question):

        def above_null(values: Array, turn: float = turn) -> Array:
            return question.sign * (
                scale.value(turn * values) - (scale.null or 0) * (not scale.is_mean)
            )

        found.append(drawn.onset(question.alpha, fraction, above_null))
    return _frame(curves, question, {"position": found}, "onset")


def _drawn(curves: CurveSet, question: Question) -> Iterator[tuple[DrawnCurve, float]]:
    """Each curve on the scale of its bands, and the sign by which it was turned."""
    if isinstance(question.sign, bool) or question.sign not in (1, -1):
        raise ValueError(
            f"sign must be 1 for a maximum or -1 for a minimum; got {question.sign!r}."
        )
    check_between("alpha", question.alpha, 0, 1)
    n_draws = check_count("n_draws", question.n_draws, 100)
    if len(curves.grid.axes) > 1 or curves.expansion.n_points < 3:
        raise ValueError("A peak or an onset needs a one-dimensional grid of three or more points.")
    window = read_window(curves, question.window, "The window")
    (span,), fitted = window.spans, curves.fitted
    rng = generator(fitted.seed if question.rng is None else question.rng)
    nodes, linear = _on_nodes(curves, span)
    warn_if_blind(curves, curves.estimable(linear), window)
    if np.isnan(linear.estimate).any():
        raise ValueError("A curve is unknown (NaN) in the window, so its peak is too.")
    with single_threaded_blas():
        draws = normal_errors(fitted.covariance.matrix, n_draws, rng)
        chances = (np.arange(n_draws)[:, None] + 0.5) / n_draws
        for curve, estimate in enumerate(linear.estimate):
            turn = question.sign * float(np.sign(curves.scale.slope(estimate).sum()))
            df = linear.df[curve, (turn * estimate).argmax()]
            drawn = DrawnCurve(
                nodes,
                turn * estimate,
                linear.errors(draws, curve),
                np.sqrt(df / special.chdtri(df, chances)),
            )
            yield _about_its_peak(drawn, span), turn


def _on_nodes(curves: CurveSet, span: Span) -> tuple[Array, Functionals]:
    axis = curves.grid.axes[0]
    if curves.is_tied_to_grid:
        values, places = span.unrolled(axis)
        inside = (values >= span.low - span.slack) & (values <= span.high + span.slack)
        nodes, linear = values[inside], curves.linear.restricted(places[inside], (inside.sum(),))
    else:
        k = max(basis.shape[1] for basis in curves.expansion.matrices)
        share = (span.high - span.low) / np.ptp(curves.expansion.axes[0])
        count = int(np.clip(_NODES_A_FUNCTION * k * share, *_NODES))
        # Evenly in the fitted points' ranks, so that crowded ones get their share.
        points, ends = span.unrolled(curves.expansion.axes[0])[0], [span.low, span.high]
        ranks = np.arange(len(points))
        first, last = np.interp(ends, points, ranks).tolist()
        nodes = np.asarray(np.interp(np.linspace(first, last, count), ranks, points))
        linear = curves.linear_on(curves.grid.with_axes((nodes,)))
    if len(nodes) < 3 or nodes[0] == nodes[-1]:
        raise ValueError("The window is too short to hold a peak. Widen it.")
    return nodes, linear


def _about_its_peak(drawn: DrawnCurve, span: Span) -> DrawnCurve:
    """A whole cycle has no ends, so it is cut where the curve is lowest."""
    if span.period is None or span.high - span.low < span.period - span.slack:
        return drawn
    count = len(drawn.nodes) - bool(np.ptp(drawn.nodes) > span.period - span.slack)
    turns, order = np.divmod(np.arange(count) + drawn.estimate[:count].argmin(), count)
    nodes = drawn.nodes[order] + span.period * turns
    return replace(
        drawn, nodes=nodes, estimate=drawn.estimate[order], normal=drawn.normal[:, order]
    )


def _frame(
    curves: CurveSet, question: Question, found: dict[str, list[Landmark]], what: str
) -> pd.DataFrame:
    names, words = curves.names, np.array(curves.in_words)
    unclear = words[[not position.is_clear for position in found["position"]]].tolist()
    notes = curves.cautions
    if unclear:
        notes += (
            f"There is no clear {what} inside the window for {listed(unclear)}: the interval "
            "reaches the window's end, so it may lie there or beyond.",
        )
    if question.reference is not None:
        pairs = choose_pairs(names, question.reference)
        names = pd.Index(pair_names(names, pairs))
        found = {
            name: [_difference(curves, name, marks[a], marks[b]) for a, b in pairs.T]
            for name, marks in found.items()
        }
    columns = {}
    for name, marks in found.items():
        for end, field in [("", "value"), ("_lower", "lower"), ("_upper", "upper")]:
            values = np.array([getattr(landmark, field) for landmark in marks])
            is_shift = question.reference is not None
            columns[name + end] = (
                _labelled(curves, values, is_shift) if name == "position" else values
            )
    frame = pd.DataFrame(columns, names)
    return with_notes(frame if curves.grid.kind() == "number" else LabelledFrame(frame), notes)


def _difference(curves: CurveSet, name: str, first: Landmark, second: Landmark) -> Landmark:
    """Round a cycle, it is the shorter way."""
    found, period = first.less(second), curves.expansion.period(0) if name == "position" else None
    turns = 0.0 if period is None else period * np.nan_to_num(np.round(found.value / period))
    return Landmark(found.value - turns, found.lower - turns, found.upper - turns, found.draws)


def _labelled(curves: CurveSet, values: Array, is_shift: bool) -> Any:
    """In the grid's units. A shift along times of day is a duration."""
    kind, period, first = (
        curves.grid.kind(),
        curves.expansion.period(0),
        curves.expansion.axes[0][0],
    )
    if period is not None and not is_shift:
        values = first + (values - first) % period
    if kind == "number":
        return values
    if kind == "duration" or is_shift:
        return pd.to_timedelta(values, unit="s" if kind == "duration" else "h").round(
            "us" if kind == "duration" else "s"
        )
    labels = curves.grid.with_axes((np.nan_to_num(values * 3600).round() / 3600,)).labels[0]
    labels[np.isnan(values)] = None
    return labels
