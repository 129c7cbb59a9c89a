"""Two checks that ride on the last residual pass: leverage, and what the basis leaves out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._bases.expansion import Expansion, Group
from .._common import Array
from .._covariance.series import ratio
from .._execution.blocks import Batch
from .._execution.passes import Sums

_STANDS_OUT_OF_GRID = 4.5  # times the noise at a typical grid point
_STANDS_OUT_OF_POINT = 3.0  # times the noise at its own point, which few clusters fix poorly


@dataclass(frozen=True)
class Audit:
    unmix: Array  # (q, q), the inverse of the mean of x x'
    weight: Array  # (L,)
    detail: list[tuple[Array, Array]]  # design columns, and the finer functions they cannot reach

    @classmethod
    def of(cls, expansion: Expansion, gram: Array, weight: Array) -> Audit:
        spread = np.outer(*[np.sqrt(np.diag(gram))] * 2)
        detail = [(group.columns, _detail(group, expansion, weight)) for group in expansion.groups]
        unmix = np.linalg.inv(gram / spread) / spread
        return cls(unmix, weight, [(columns, part) for columns, part in detail if part.size])

    def sums(self, batch: Batch, w: Array, e: Array) -> Sums:
        unmixed = batch.covariates.scalars @ self.unmix
        leverage = (np.einsum("cml,cml->cm", w, w)[:, None] @ unmixed**2)[:, 0]
        sums: Sums = {"leverage": [(batch.clusters, leverage)]}
        if self.detail:
            scores = batch.covariates.cross(w * e)
            for index, (columns, functions) in enumerate(self.detail):
                projected = scores.reshape(-1, len(functions)) @ functions
                parts = np.tensordot(
                    self.unmix[columns], projected.reshape(*scores.shape[:2], -1), (1, 1)
                )
                sums["detail", index] = parts.sum(1)
                sums["detail squares", index] = parts.transpose(0, 2, 1) @ parts
        return sums

    def leverage(self, sums: Sums, n_clusters: int) -> Array:
        """Each cluster's largest share of the information on a design column, roughly."""
        shares = np.zeros((n_clusters, len(self.unmix)))
        for clusters, part in sums["leverage"]:
            shares[clusters] = part
        return ratio(shares, shares.sum(0)).max(1)

    def misfit(self, sums: Sums, n_clusters: int) -> Array:
        """What a finer basis would add to each curve, (q, L), where that is clearly not noise."""
        misfit = np.zeros((len(self.unmix), len(self.weight)))
        for index, (columns, functions) in enumerate(self.detail):
            total = sums["detail", index]
            centred = (
                sums["detail squares", index] - total[:, :, None] * total[:, None] / n_clusters
            )
            curves = total @ functions.T
            variance = ((functions @ centred) * functions).sum(2) * n_clusters / (n_clusters - 1)
            typical = (variance * self.weight).mean(1, keepdims=True)
            clear = curves**2 * self.weight > _STANDS_OUT_OF_GRID**2 * typical
            clear &= curves**2 > _STANDS_OUT_OF_POINT**2 * variance
            misfit[columns] = np.where(clear, curves, 0)
        return misfit


def _detail(group: Group, expansion: Expansion, weight: Array) -> Array:
    """Functions of the refined basis that are orthogonal to the group's own, orthonormal."""
    refined = group.functions.refined()
    if refined is None:
        return np.zeros((len(weight), 0))
    finer = refined.evaluate(expansion.axes)
    root = np.sqrt(weight / weight.mean())[:, None]
    finer = finer - group.matrix @ np.linalg.lstsq(root * group.matrix, root * finer, rcond=None)[0]
    values, vectors = np.linalg.eigh((root * finer).T @ (root * finer))
    kept = values > max(1e-3 * values[-1], 1e-10)
    return finer @ (vectors[:, kept] / np.sqrt(values[kept] * weight.mean()))
