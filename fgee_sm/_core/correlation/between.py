"""Whitening between the curves of a cluster, one grid point at a time.

With missing points each grid column is whitened over its own observed curves. The result is
then no longer quite what the complete column would give; the *fidelity* is their correlation.

Gaps also make a constant come out uneven along the grid, and a strong correlation in that
direction would read the unevenness as information. So each value is rescaled towards what a
constant gives in a complete column, to the power *levelling*: the neighbours' correlation there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..._common import Array
from ..observed_entries import whiten_columns, whitened_by_any_root
from ..reductions import count_true
from .definite import correlation_root
from .series import jumps, ratio

LARGEST_LINK = 0.999
"""Neighbours are never taken as more alike than this, however close they lie."""

_SMALL_CLUSTER = 32  # curves, for which one product beats five passes
_LEVELLED = (0.1, 2.0)  # bounds, as any matrix may whiten a constant to nearly nothing


@dataclass(frozen=True)
class Stencil:
    """An inverse correlation diag + tridiagonal - shared 11', for c clusters of m curves."""

    diagonal: Array  # (c or 1, m)
    next: Array | None = None  # (c or 1, m), with the next curve; zero for the last
    shared: float | Array = 0.0  # or (c, 1, L), where it depends on the gaps at each point

    @property
    def has_shared(self) -> bool:
        return bool(np.ndim(self.shared) or self.shared)

    def solve(self, values: Array) -> Array:
        """For values (c, m, L) that are zero at gaps. What it gives at gaps means nothing."""
        m, is_shared = values.shape[1], len(self.diagonal) == 1 and not np.ndim(self.shared)
        if is_shared and m <= _SMALL_CLUSTER and m < values[0].size // 4:
            return self._by_diagonals(np.eye(m)[None]).astype(values.dtype) @ values
        if is_shared and self.next is not None and m > 2 and not np.ptp(self.next[0, :-1]):
            return _even_chain(
                values,
                float(self.diagonal[0, 0]),
                float(self.diagonal[0, 1]),
                float(self.next[0, 0]),
            )
        # Where gaps leave few clusters, what cancels in rounding does not average out.
        return self._by_diagonals(
            values.astype(float, copy=False) if np.ndim(self.shared) else values
        )

    def _by_diagonals(self, values: Array) -> Array:
        result = values * self.diagonal[..., None].astype(values.dtype)
        if self.next is not None:
            link = self.next[:, :-1, None].astype(values.dtype)
            result[:, :-1] += link * values[:, 1:]
            result[:, 1:] += link * values[:, :-1]
        if self.has_shared:
            totals = np.ones((1, values.shape[1]), values.dtype) @ values
            totals *= self.shared
            result -= totals
        return result


def _even_chain(values: Array, end: float, inner: float, link: float) -> Array:
    """In long runs that ignore the clusters' ends, which are then put right."""
    flat, step, result = values.ravel(), values.shape[2], np.empty(values.shape, values.dtype)
    middle = np.add(flat[: -2 * step], flat[2 * step :], out=result.ravel()[step:-step])
    middle *= link / inner
    middle += flat[step:-step]
    middle *= inner
    result[:, [0, -1]] = end * values[:, [0, -1]] + link * values[:, [1, -2]]
    return result


def chain_inverse(links: Array) -> tuple[Array, Array]:
    """Diagonal and next entries (..., m) of a Markov chain with correlations (..., m - 1)."""
    following = np.zeros((*links.shape[:-1], links.shape[-1] + 1))
    following[..., :-1] = links
    return chain_inverse_in_place(following)


def chain_inverse_in_place(links: Array) -> tuple[Array, Array]:
    """The same from correlations r (..., m) that end in a zero, which become the next entries.

    Those are -r / (1 - r^2). The diagonal is 1, plus r^2 / (1 - r^2) for the link on either side.
    """
    diagonal = links * links
    excess = np.subtract(diagonal, 1)
    links /= excess
    np.divide(diagonal, excess, out=excess)
    np.subtract(1, excess, out=diagonal)
    diagonal.ravel()[1:] -= excess.ravel()[:-1]
    return diagonal, links


def chain_links(rho: float | Array, distance: Array) -> Array:
    return np.minimum(np.power(rho, distance), LARGEST_LINK)


class Between:
    """Independence, and the interface of the others."""

    is_identity = True

    def stencil(self, places: Array | None, size: int, observed: Array | None) -> Stencil | None:
        """The inverse over the `observed` curves at each grid point, if it has that form."""
        return Stencil(np.ones((1, size)))

    def whiten(
        self, stack: Array, places: Array | None, observed: Array | None, levelling: float
    ) -> tuple[Array, Array | None]:
        """The whitened stack (h, c, m, L), which it may overwrite, and the fidelity (c, m, L)."""
        return stack, None

    def whiten_each_point(
        self, stack: Array, places: Array | None, observed: Array | None
    ) -> Array:
        """For products at one grid point, which any root gives. It need not be zero at gaps."""
        return self.whiten(stack, places, observed, 0.0)[0]


def _positions(places: Array | None, size: int) -> Array:
    return np.arange(size, dtype=float)[None] if places is None else places


@dataclass(frozen=True)
class ChainBetween(Between):
    rho: float | Array  # or one for each grid point

    is_identity = False

    def stencil(self, places: Array | None, size: int, observed: Array | None) -> Stencil | None:
        if np.ndim(self.rho) or observed is not None:
            return None
        return Stencil(*chain_inverse(chain_links(self.rho, np.diff(_positions(places, size)))))

    def whiten(
        self, stack: Array, places: Array | None, observed: Array | None, levelling: float
    ) -> tuple[Array, Array | None]:
        _, c, m, n_points = stack.shape
        positions = _positions(places, m)
        links = chain_links(self.rho, np.diff(positions)[..., None])
        spread = np.ones((len(links), m, links.shape[2]))
        spread[:, 1:] = np.sqrt(1 - links**2)
        if observed is None:
            stack[:, :, 1:] -= links * stack[:, :, :-1]
            stack *= 1 / spread
            return stack, None

        before, after = jumps(observed.transpose(0, 2, 1))
        cluster, point = np.divmod(after // m, n_points)
        before, after = before % m, after % m
        positions = np.broadcast_to(positions, (c, m))
        rho = self.rho[point] if isinstance(self.rho, np.ndarray) else self.rho
        bridges = chain_links(rho, positions[cluster, after] - positions[cluster, before])
        source, target = ((cluster * m + curve) * n_points + point for curve in (before, after))

        scale = np.array(observed, float)
        scale[:, 1:] *= 1 + observed[:, :-1] * (1 / spread[:, 1:] - 1)
        scale.ravel()[target] = 1 / np.sqrt(1 - bridges**2)
        fidelity = scale * spread
        if levelling:
            scale[:, 1:] *= np.where(
                observed[:, :-1], 1, ((1 - links) / (1 + links)) ** (levelling / 2)
            )
            scale.ravel()[target] *= ((1 + bridges) / (1 - bridges)) ** (levelling / 2)
        for layer in stack:
            flat = layer.ravel()
            carried = bridges * flat[source]
            layer[:, 1:] -= links * layer[:, :-1]
            flat[target] -= carried
            layer *= scale
        return stack, fidelity


@dataclass(frozen=True)
class UniformBetween(Between):
    rho: float | Array

    is_identity = False

    def stencil(self, places: Array | None, size: int, observed: Array | None) -> Stencil | None:
        """(I - rho / (1 + (n - 1) rho) 11') / (1 - rho), for the n curves that are observed."""
        if np.ndim(self.rho):
            return None
        rho = float(self.rho)
        count = size if observed is None else count_true(observed, 1)[:, None]
        shared = rho / (1 - rho) / (1 - rho + np.arange(size + 1) * rho)
        return Stencil(np.full((1, size), 1 / (1 - rho)), shared=shared.take(count))

    def whiten(
        self, stack: Array, places: Array | None, observed: Array | None, levelling: float
    ) -> tuple[Array, Array | None]:
        # The symmetric root: unlike a triangular one, it does not depend on the curves' order.
        size = stack.shape[2]
        # What follows depends on the number of observed curves alone, so it is looked up.
        count = np.array([[size]]) if observed is None else np.arange(size + 1).clip(min=1)[:, None]
        odds = self.rho / (1 - self.rho)
        kept, kept_if_complete = 1 / np.sqrt(1 + count * odds), 1 / np.sqrt(1 + size * odds)
        removed, totals = (1 - kept) / count, np.ones((1, size)) @ stack
        if observed is None:
            stack -= removed * totals
            stack *= 1 / np.sqrt(1 - self.rho)
            return stack, None

        scale = (kept_if_complete / kept) ** levelling / np.sqrt(1 - self.rho)
        fidelity = 1 - removed - kept * (1 - kept_if_complete) / size
        fidelity = (fidelity + kept * kept_if_complete * odds).clip(0, 1)
        entries = count_true(observed, 1)[:, None]
        if np.ndim(self.rho):
            entries = entries * stack.shape[3] + np.arange(stack.shape[3])
        totals *= removed.take(entries)
        stack -= totals
        stack *= observed * scale.take(entries)
        return stack, observed * fidelity.take(entries)


@dataclass(frozen=True)
class DenseBetween(Between):
    matrix: Callable[[Array], Array]  # from a cluster's places to its (m, m) correlation

    is_identity = False

    def stencil(self, places: Array | None, size: int, observed: Array | None) -> Stencil | None:
        return None

    def whiten(
        self, stack: Array, places: Array | None, observed: Array | None, levelling: float
    ) -> tuple[Array, Array | None]:
        n_layers, c, m, _ = stack.shape
        fidelity = None if observed is None else np.ones(observed.shape)
        for part, matrix in self._matrices(places, c, m):
            root = correlation_root(matrix)
            if observed is None or fidelity is None or observed[part].all():
                stack[:, part] = _inverse_of_root(root) @ stack[:, part]
                continue
            layers = np.concatenate([stack[:, part], observed[None, part]])  # and a constant
            columns = layers.transpose(1, 3, 2, 0).reshape(-1, m, n_layers + 1)
            masks = observed[part].transpose(0, 2, 1)
            spread = whiten_columns(matrix, columns, masks.reshape(-1, m))
            layers = columns.reshape(*masks.shape, -1).transpose(3, 0, 2, 1)
            constant = solve_triangular(root, np.ones((m, 1)), lower=True)
            unevenness = ratio(constant, np.ascontiguousarray(layers[-1]), 1.0).clip(*_LEVELLED)
            stack[:, part] = layers[:-1]
            stack[:, part] *= unevenness**levelling
            fidelity[part] = (np.diag(root) / spread).reshape(masks.shape).transpose(0, 2, 1)
        return stack, fidelity

    def whiten_each_point(
        self, stack: Array, places: Array | None, observed: Array | None
    ) -> Array:
        for part, matrix in self._matrices(places, *stack.shape[1:3]):
            whiten, values = _inverse_of_root(correlation_root(matrix)), stack[:, part]
            if observed is None:
                stack[:, part] = whiten @ values
            else:
                stack[:, part] = whitened_by_any_root(matrix, whiten, values, observed[part])
        return stack

    def _matrices(self, places: Array | None, c: int, m: int) -> Iterator[tuple[slice, Array]]:
        """Each run of clusters that share their correlation, with it."""
        positions = _positions(places, m)
        first, matrix = 0, self.matrix(positions[0])
        differs = (positions[1:] != positions[:-1]).any(tuple(range(1, positions.ndim)))
        for cluster in (np.flatnonzero(differs) + 1).tolist():
            following = self.matrix(positions[cluster])
            if not np.array_equal(following, matrix):
                yield slice(first, cluster), matrix
                first, matrix = cluster, following
        yield slice(first, c), matrix


def _inverse_of_root(root: Array) -> Array:
    return solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
