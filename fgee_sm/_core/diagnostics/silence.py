"""Separation along part of the grid: stretches in which some curves have no event at all.

Smoothing keeps such a fit finite, so the fit itself does not show it. It is judged by the events.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..equations.batch_products import gram_by_point, independent_score_and_information
from ..equations.problem import Problem
from ..execution.blocks import Batch, Curves
from ..execution.passes import Passes, Sums, add_up
from ..inference.fitted import Silence
from ..semidefinite import whitening

_CHANCE = 1e-6  # that all the events beside a stretch would miss it
_BESIDE = 2  # points on either side; a rate that fades out has few events there
_SAMPLED_CURVES = 200  # for each design column, which mostly show that there is nothing to find
_NONE = 1e-9  # of the rows in some direction, as a share that has events
_ROUNDING = 1e-6  # of an x' f that is 0 or 1


def silences(passes: Passes, problem: Problem) -> tuple[Silence, ...]:
    """For a family whose link sends an end of its range to infinity."""
    expansion, support = problem.expansion, problem.response.support
    ends = [end for end in (support.low, support.high) if np.isfinite(end)]
    curves = np.flatnonzero(~expansion.is_flat)
    share = _SAMPLED_CURVES * expansion.n_columns / len(passes.curves.rows)
    if share < 0.5:
        sample = passes.run(event_sums, ends, share=share)
        if all(_is_heard(sample[end], curves, problem.gram) for end in ends):
            return ()
    sums = passes.run(event_sums, ends)
    totals, rows = sums["totals"], sums["rows"]
    found: list[Silence] = []
    for events in (sums[end] for end in ends):
        if len(curves):
            pairs = (slice(None), curves[:, None], curves)
            runs = _along_the_grid(totals[:, curves], rows[pairs], events[pairs])
            found += [
                (first, last, tuple(curves[involved].tolist())) for first, last, involved in runs
            ]
        pooled = [by_point.sum(0, keepdims=True) for by_point in (totals, rows, events)]
        last = expansion.n_points - 1
        whole = _throughout(passes.curves, *pooled)
        found += [(0, last, tuple(columns.tolist())) for columns in whole]
    return tuple(dict.fromkeys(found))


def has_infinite_curve(found: tuple[Silence, ...], expansion: Expansion) -> bool:
    """Whether some curves are silent all along the grid, where no smoothing holds them."""
    return any(
        last - first + 1 == expansion.n_points and not expansion.is_flat[list(columns)].any()
        for first, last, columns in found
    )


def _is_heard(events: Array, curves: Array, gram: Array) -> bool:
    """Whether every combination of the `curves` has events at every point, and any has some."""
    whiten = np.linalg.inv(np.linalg.cholesky(gram))
    parts = [whiten @ events.sum(0) @ whiten.T]
    if len(curves):
        whiten = np.linalg.inv(np.linalg.cholesky(gram[curves[:, None], curves]))
        parts.append(whiten @ events[:, curves[:, None], curves] @ whiten.T)
    return all(np.linalg.eigvalsh(part).min() > 1e-3 for part in parts)


def _silent_rows(totals: Array, rows: Array, events: Array) -> Array:
    """(L, q): the f for which x' f is 1 in the rows without events that the design can single out,
    and 0 in all others. It is the constant's projection on the null space of `events`."""
    spread = np.sqrt(np.einsum("lqq->q", rows)).clip(min=1e-300)
    whiten = whitening(rows / spread / spread[:, None], 1e-12) / spread[:, None]
    eigenvalues, turn = np.linalg.eigh(whiten.swapaxes(1, 2) @ events @ whiten)
    silent = whiten @ turn * (eigenvalues < _NONE)[:, None]
    return np.einsum("lqr,lr->lq", silent, np.einsum("lqr,lq->lr", silent, totals))


def _is_surprising(n_events: float, inside: float, beside: float) -> bool:
    return bool(beside > 0 and n_events * np.log1p(min(inside / beside, 1)) > -np.log(_CHANCE))


def _involved(direction: Array, rows: Array) -> Array:
    sizes = np.abs(direction) * np.sqrt(np.einsum("lqq->q", rows))
    return np.flatnonzero(sizes > 1e-6 * sizes.max())


def _along_the_grid(totals: Array, rows: Array, events: Array) -> Iterator[tuple[int, int, Array]]:
    directions, done = _silent_rows(totals, rows, events), -1
    for point in np.flatnonzero((directions * totals).sum(1) > 0.5).tolist():
        direction = directions[point]
        n_rows, n_events = (x @ direction @ direction for x in (rows, events))
        heard = np.r_[-1, np.flatnonzero(n_events > 1e-3), len(rows)]
        place = np.searchsorted(heard, point)
        first, last = int(heard[place - 1]) + 1, int(heard[place]) - 1
        beside = slice(max(first - _BESIDE, 0), last + 1 + _BESIDE)
        inside = n_rows[first : last + 1].sum()
        if point > done and _is_surprising(
            n_events[beside].sum(), inside, n_rows[beside].sum() - inside
        ):
            done = last
            yield first, last, _involved(direction, rows)


def _throughout(curves: Curves, totals: Array, rows: Array, events: Array) -> Iterator[Array]:
    (direction,) = _silent_rows(totals, rows, events)
    whole = np.linalg.lstsq(rows[0], totals[0], None)[0]
    inside = float(direction @ totals[0])
    if not inside > 0.5:
        return
    involved, beside = _involved(direction, rows), whole @ totals[0] - inside
    if _is_one_sided(curves, direction, involved) or _is_surprising(
        whole @ events[0] @ whole, inside, beside
    ):
        yield involved


def _is_one_sided(curves: Curves, direction: Array, involved: Array) -> bool:
    """Whether x' f >= 0 in every row, so that the likelihood has no peak along f."""
    if any(column in curves.covariates.varying for column in involved.tolist()):
        return False
    return bool((curves.covariates.scalars.take(curves.rows, 0) @ direction).min() > -_ROUNDING)


def event_sums(block: Curves, ends: list[float]) -> Sums:
    """At each point, the sums of x and x x' over all rows, and of x x' over those off each end."""

    def sums(batch: Batch) -> Sums:
        covariates = batch.covariates
        seen = np.ones(batch.outcome.shape, bool) if batch.observed is None else batch.observed
        totals, rows = independent_score_and_information(
            covariates, seen.astype(float), np.ones(seen.shape)
        )
        found: Sums = {"totals": totals[0].T, "rows": rows.bands[0].T}
        for end in ends:
            found[end] = gram_by_point(covariates, (seen & (batch.outcome != end)).astype(float)).T
        return found

    return add_up(map(sums, block.regrouped().batches()))
