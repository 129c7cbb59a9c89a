"""Averages and differences of predicted means, and their linear approximation in the curves."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from statsmodels.genmod.families import links

from ..._common import Array
from ..._core.execution.blocks import runs_of_rows
from ..._core.execution.design_columns import Covariates
from ..._core.functionals.scales import Scale

_ROUNDING = 1e-12  # a difference this small, relative to its parts, is zero


@dataclass(frozen=True)
class Mixture:
    """How design rows become curves: the means of each group are averaged, then groups subtracted.

    Averages are put back on the link scale, so that their bands stay in the family's range.
    Differences stay on the response scale, and ratios are differences of logs.
    """

    link: links.Link
    shares: Array  # (rows,), each row's weight in its group
    sizes: Array  # (groups,); a group's rows are together
    pairs: tuple[Array, ...] = ()  # each (2, m): first minus second, applied in turn
    takes_logs: bool = False  # of the averages, before they are subtracted

    @classmethod
    def of_single_rows(cls, link: links.Link, n_rows: int) -> Mixture:
        return cls(link, np.ones(n_rows), np.ones(n_rows, int))

    def linearised(self, rows: Covariates, beta: Array) -> Covariates:
        """Weights and an offset with the curves' value and gradient at `beta` (q, G)."""
        edges = np.concatenate([[0], np.cumsum(self.sizes)]).tolist()
        groups = [self._average(rows, beta, *span) for span in pairwise(edges)]
        values, gradients = (np.array(parts) for parts in zip(*groups, strict=True))
        if self.takes_logs:
            gradients = gradients * reciprocal(values)[:, None]
            values = np.log(np.where(values > 0, values, np.nan))
        for pairs in self.pairs:
            values, gradients = subtract(values, pairs), subtract(gradients, pairs)
        if not self.pairs:
            scale = Scale("", self.link)
            values = scale.to_link(values)
            gradients = gradients * reciprocal(scale.slope(values))[:, None]
        return Covariates(
            np.zeros(gradients.shape[:2]),
            dict(enumerate(gradients.transpose(1, 0, 2))),
            values - np.einsum("mqg,qg->mg", gradients, beta),
        )

    def _average(self, rows: Covariates, beta: Array, first: int, last: int) -> tuple[Array, Array]:
        """A group's mean (G,) and its gradient (q, G), over the rows known at each point."""
        scale = Scale("", self.link)
        total, mean, gradient = np.zeros(beta.shape[1]), np.zeros(beta.shape[1]), 0 * beta
        for block in runs_of_rows(first, last, beta.shape[1]):
            part = rows.take(block).expanded()
            eta, shares = part.predictor(beta), self.shares[block, None]
            unknown = np.isnan(eta)
            if unknown.any():
                shares, part = shares * ~unknown, part.map(np.nan_to_num)
                eta[unknown] = 1.0  # inside every link's domain
            total += shares.sum(0)
            mean += (shares * scale.value(eta)).sum(0)
            gradient += part.take(None).cross((shares * scale.slope(eta))[None])[0]
        total[total == 0] = np.nan
        return mean / total, gradient / total


def subtract(values: Array, pairs: Array) -> Array:
    """What cancels must cancel exactly, or a curve would seem to depend on it."""
    first, second = values[pairs]
    difference = first - second
    difference[np.abs(difference) <= _ROUNDING * np.abs(first)] = 0
    return difference


def reciprocal(values: Array) -> Array:
    """Zero where a link's slope has underflowed."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)


def stacked(parts: list[Covariates]) -> Covariates:
    """The rows of all parts. A column or offset that varies in one part is a curve in all."""

    def joined(arrays: list[Array]) -> Array:
        width = max(array.shape[1] for array in arrays)
        return np.concatenate([np.broadcast_to(array, (len(array), width)) for array in arrays])

    scalars = np.concatenate([part.scalars for part in parts])
    columns = sorted({column for part in parts for column in part.varying})
    varying = {column: joined([part.column(column) for part in parts]) for column in columns}
    scalars[:, columns] = 0
    if all(part.offset is None for part in parts):
        return Covariates(scalars, varying)
    offsets = [np.zeros((len(p.scalars), 1)) if p.offset is None else p.offset for p in parts]
    return Covariates(scalars, varying, joined(offsets))
