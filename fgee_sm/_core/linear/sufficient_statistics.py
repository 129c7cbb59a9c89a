"""What each pass would give for the complete clusters, from their sufficient statistics."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..bases.pieces import Pieces
from ..correlation.along import Along, IdentityAlong
from ..correlation.between import Between
from ..correlation.precision import Information
from ..correlation.working import Correlation, Working
from ..equations.problem import MeanModel
from ..equations.solver import BasisGram, Separable
from ..equations.unit_information import Part, PartsOfRows, roots
from ..execution.blocks import SKIP
from ..execution.passes import Passes, Sums, add_up
from ..reductions import totals_by
from .cluster_rows import Rows, Summed
from .one_pass import Plan, store


class SufficientStatistics:
    """Each method takes the arguments of its pass. None means that only a pass can answer."""

    def __init__(self, passes: Passes, plan: Plan, expansion: Expansion) -> None:
        self._passes, self._plan, self._expansion = passes, plan, expansion
        self._stored = stored = store(passes, plan)
        self._n_curves = sum(int(rows.sizes.sum()) for rows in stored.rows)
        self._independent = IdentityAlong(self._expansion.n_points)

    def _change(self, mean: MeanModel) -> Array:
        return self._plan.coordinates(mean.beta - self._plan.pilot)

    @cached_property
    def _pooled(self) -> tuple[Array, Array]:
        """X' X and X' Z."""
        lefts = [(rows, rows.left(Between())) for rows in self._stored.rows]
        sums = [np.hstack([_total(left, rows.x), _total(left, rows.z)]) for rows, left in lefts]
        gram, crossed = np.hsplit(np.sum(sums, axis=0), [self._expansion.n_columns])
        return gram, crossed

    def _along(self, along: Along) -> tuple[list[Array], list[list[Array]], BasisGram | None]:
        """For each basis Q B in coordinates (K, k), and its products with each basis."""
        return self._unweighted if isinstance(along, IdentityAlong) else self._weighted(along)

    def _weighted(self, along: Along) -> tuple[list[Array], list[list[Array]], BasisGram | None]:
        groups = self._expansion.groups
        solved = [along.complete.solve(np.ascontiguousarray(group.matrix.T)) for group in groups]
        grams = [[weighted @ group.matrix for group in groups] for weighted in solved]
        one = BasisGram(grams[0][0], groups[0]) if len(groups) == 1 else None
        return [self._plan.coordinates(weighted).T for weighted in solved], grams, one

    @cached_property
    def _unweighted(self) -> tuple[list[Array], list[list[Array]], BasisGram | None]:
        return self._weighted(self._independent)

    def _under_independence(self, mean: MeanModel) -> Sums:
        (gram, crossed), (_, grams, one) = self._pooled, self._unweighted
        return {
            "score": self._plan.on_grid(crossed - gram @ self._change(mean))[None],
            "information": Information(projected=self._expansion.kron_of_pairs(gram, grams)),
            "separable": one and Separable(gram, one),
        }

    def independent(self, mean: MeanModel, centre: float | None) -> Sums:
        (gram, crossed), change = self._pooled, self._change(mean)
        squares = self._stored.squares.sum() + np.vdot(gram @ change - 2 * crossed, change)
        return self._under_independence(mean) | {"squares": max(squares, 0.0)}

    def moments(
        self,
        mean: MeanModel,
        correlation: Correlation,
        variances: float | Array,
        labels: Array | None,
        limit: float | None,
    ) -> Sums | None:
        if labels is not None or limit not in (None, np.inf):
            return None
        stored, change = self._stored, self._change(mean)
        moments, squares = list(stored.moments), []
        for rows in stored.rows:
            increment, between = rows.increments(change, correlation.directions[0])
            squares.append((rows.clusters, (stored.squares[rows.clusters] + increment).clip(min=0)))
            moments[0] = moments[0] + between
        # Along the grid, q rows have the same products as the curves' parts in the design's span.
        before, after = (
            correlation.moments(self._plan.on_grid(values)[None], None, None)
            for values in self._in_span(change)
        )
        for index in range(1, len(moments)):
            moments[index] = moments[index] + (after[index] - before[index])
        moved = np.linalg.norm(self._plan.on_grid(self._root @ change), axis=0).max()
        return {
            **dict(enumerate(moments)),
            "squares": squares,
            "count": self._n_curves * self._expansion.n_points,
            "weight": np.full(self._expansion.n_points, stored.weight),
            "largest": [(stored.largest + moved) ** 2],
            "is_bound": True,
        }

    @cached_property
    def _root(self) -> Array:
        """(rank, q), whose square is X' X."""
        gram = self._pooled[0]
        spread = np.sqrt(np.diag(gram)).clip(min=1e-300)
        values, vectors = np.linalg.eigh(gram / spread / spread[:, None])
        kept = values > 1e-14
        return (vectors[:, kept] * np.sqrt(values[kept])).T * spread

    def _in_span(self, change: Array) -> tuple[Array, Array]:
        spread = np.linalg.norm(self._root, axis=0).clip(min=1e-300)
        rows = self._root / spread
        before = rows @ (self._pooled[1] / spread[:, None]) / (rows**2).sum(1, keepdims=True)
        return before, before - self._root @ change

    def equations(self, mean: MeanModel, working: Working, labels: Array | None) -> Sums | None:
        if labels is not None:
            return None
        change, (weights, grams, one) = self._change(mean), self._along(working.along)
        scores, gram = [], np.zeros(())
        for rows in self._stored.rows:
            left = rows.left(working.between) / working.scale
            scores.append((rows.clusters, self._scores(left, rows.residuals(change), weights)))
            gram = gram + _total(left, rows.x)
        gram = (gram + gram.T) / 2
        separable = one and Separable(gram, one)
        return {
            "scores": scores,
            0: Information(projected=self._expansion.kron_of_pairs(gram, grams)),
            "separable": separable,
        }

    def probes(self, mean: MeanModel, probes: Array) -> Sums:
        change, weights = (
            self._change(mean),
            self._plan.coordinates(probes).reshape(len(probes), -1),
        )
        parts = []
        for rows in self._stored.rows:
            crossed = rows.left(Between()).swapaxes(1, 2) @ rows.residuals(change)
            parts.append((rows.clusters, crossed.reshape(len(crossed), -1) @ weights.T))
        return {"parts": parts}

    def _scores(self, left: Array, values: Array, weights: list[Array]) -> Array:
        """(c, p), from values (c, r, K) and each basis's `weights` (K, k)."""
        groups = self._expansion.groups
        if len(groups) == 1:
            return (left.swapaxes(1, 2) @ _times(values, weights[0])).reshape(len(values), -1)
        scores = np.empty((len(values), self._expansion.size))
        for group, weight in zip(groups, weights, strict=True):
            part = left[..., group.columns].swapaxes(1, 2) @ _times(values, weight)
            scores[:, group.coefficients] = part.reshape(len(values), -1)
        return scores

    def cluster_information(self, mean: MeanModel, between: Between, has_places: bool) -> Sums:
        return {"parts": [part for rows in self._stored.rows for part in _parts(rows, between)]}

    def last(
        self,
        mean: MeanModel,
        between: Between,
        has_places: bool,
        detail: list[Array],
        starts: Array | None,
        whiten: Array,
    ) -> Sums:
        change, detail = self._change(mean), [self._plan.coordinates(basis.T).T for basis in detail]
        finer: Sums = {("detail", index): [] for index in range(len(detail))}
        for rows in self._stored.rows:
            left, e = rows.left(Between()).swapaxes(1, 2), rows.residuals(change)
            for index, functions in enumerate(detail):
                finer["detail", index].append((rows.clusters, left @ _times(e, functions)))
        information = self.cluster_information(mean, between, has_places)
        found = self._under_independence(mean) | finer | information
        return found if starts is None else found | self._by_stretch(starts, whiten)

    def _by_stretch(self, starts: Array, whiten: Array) -> Sums:
        lengths, traces = np.diff(starts, append=self._expansion.n_points), []
        for rows in self._stored.rows:
            sizes = ((rows.left(Between()) @ whiten.T) * (rows.x @ whiten.T)).sum((1, 2))
            traces.append((rows.clusters, np.outer(sizes, lengths)))
        return {"traces": traces, "stretches": np.multiply.outer(lengths, self._pooled[0])}

    def stretch_products(
        self, mean: MeanModel, working: Working, between: Between, owners: Array, starts: Array
    ) -> Sums:
        n_points, q = self._expansion.n_points, self._expansion.n_columns
        lengths = np.diff(starts, append=n_points)
        stored, change = self._stored, np.add.reduceat(mean.beta - self._plan.pilot, starts, 1)
        if self._plan.directions is not None:  # the stretches were not known in the first pass
            sums = Pieces.of(np.eye(len(starts)).repeat(lengths, axis=0))
            stored = store(self._passes, replace(self._plan, directions=sums))
        parts = []
        for whole in stored.rows:
            is_light = owners[whole.clusters] == owners.max()
            is_heavy = ~is_light & (owners[whole.clusters] != SKIP)
            for chosen in (mask for mask in (is_light, is_heavy) if mask.any()):
                rows = whole.take(chosen)
                z = rows.z if stored is not self._stored else np.add.reduceat(rows.z, starts, 2)
                left, e = rows.left(between) / working.scale, z - _times(rows.x, change)
                gram, crossed = (
                    _total(left, values)[None]
                    if chosen is is_light
                    else left.swapaxes(1, 2) @ values
                    for values in (rows.x, e)
                )
                products = np.zeros((len(gram), len(starts), q, q + 1))
                products[..., 1:] = gram[:, None] * lengths[:, None, None]
                products[..., 0] = crossed.swapaxes(1, 2)
                parts.append(_by_row(owners[rows.clusters][: len(gram)], products))
        return add_up(parts)

    def shifted_scores(
        self, mean: MeanModel, working: Working, owners: Array, starts: Array, shifts: Array
    ) -> Sums:
        weights = [
            np.add.reduceat(self._plan.on_grid(weight.T).T, starts)
            for weight in self._along(working.along)[0]
        ]
        parts = []
        for whole in self._stored.rows:
            if (is_heavy := owners[whole.clusters] != SKIP).any():
                rows = whole.take(is_heavy)
                units, left = owners[rows.clusters], rows.left(working.between) / working.scale
                scores = [self._scores(left, rows.x @ shift[units], weights) for shift in shifts]
                parts.append(_by_row(units, np.stack(scores, axis=1)))
        return add_up(parts)


def _times(values: Array, matrix: Array) -> Array:
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _total(left: Array, values: Array) -> Array:
    """The sum over the clusters of left' values."""
    if len(left) == 1:
        return left[0].T @ values.sum(0)
    return left.reshape(-1, left.shape[2]).T @ values.reshape(-1, values.shape[2])


def _parts(rows: Rows, between: Between) -> list[Part]:
    if isinstance(rows, Summed):
        return [Part(rows.clusters, roots(rows.left(between).swapaxes(1, 2) @ rows.x)[:, None])]
    stack = np.array(rows.x.transpose(2, 0, 1)[..., None])
    whitened = between.whiten(stack, rows.places, None, 0.0)[0]
    found = PartsOfRows()
    found.add(rows.clusters, whitened.transpose(1, 3, 2, 0))
    return found.parts()


def _by_row(rows: Array, values: Array) -> Sums:
    """The sum of the `values` (n, ...) in each of the `rows` (n,)."""
    distinct, numbers = np.unique(rows, return_inverse=True)
    return dict(zip(distinct.tolist(), totals_by(numbers, values, len(distinct)), strict=True))
