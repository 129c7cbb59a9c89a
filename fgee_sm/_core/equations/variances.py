"""A variance at each grid point."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..._common import Array
from ..correlation.series import ratio
from ..execution.blocks import Curves
from ..execution.passes import Passes, Sums, add_up
from .problem import MeanModel

_SMALLEST_RELATIVE_VARIANCE = 1e-3
_VALUES_FOR_A_VARIANCE = 20
_POOLED_FREQUENCIES = 9
_NOISE_MARGIN = 3  # noise that gets through does far more harm than signal that does not


def pointwise_variances(passes: Passes, mean: MeanModel, labels: Array | None) -> Array | None:
    """(L,): sum (e - mean e)^2 / (n - 1) at each point, or None if the mean is out of range."""
    sums = passes.run(_column_sums, mean, labels)
    if not np.isfinite(sums["squares"]).all():
        return None
    count = sums["count"]
    squares = sums["squares"] - sums["total"] ** 2 / count.clip(min=1)
    df = (count - 1).clip(min=0)
    thin = count < _VALUES_FOR_A_VARIANCE
    if thin.any():
        # A variance from a few values would weigh each outcome by its own size: pool neighbours.
        counts, totals = (np.concatenate([[0], np.cumsum(x)]) for x in (count, sums["squares"]))
        middle = (counts[1:] + counts[:-1]) / 2
        reach = max(2 * _VALUES_FOR_A_VARIANCE, counts[-1] / 100)
        low = (np.searchsorted(counts, middle - reach, "right") - 1).clip(min=0)
        high = np.searchsorted(counts, middle + reach).clip(max=len(count))
        squares = np.where(thin, totals[high] - totals[low], squares)
        df = np.where(thin, counts[high] - counts[low], df)
    # A point without variance, such as a subtracted baseline, must not get an infinite weight.
    floor = _SMALLEST_RELATIVE_VARIANCE * sums["squares"].sum() / count.sum()
    return np.maximum(squares / df, max(floor, 1e-300))


def _column_sums(block: Curves, mean: MeanModel, labels: Array | None) -> Sums:
    parts = []
    for batch in block.batches(labels):
        e = mean.standardise(batch)[1].reshape(-1, block.n_points)
        squares, total = np.einsum("nl,nl->l", e, e), np.ones(len(e)) @ e
        parts.append({"squares": squares, "total": total, "count": batch.count((0, 1))})
    return add_up(parts)


def steadied(passes: Passes, mean: MeanModel, variances: Array, counts: Array) -> Array:
    """The variances without their sampling noise, by a Wiener filter on their logarithm.

    Each cosine's coefficient gets the gain max(1 - 3 / F, 0), where F is its square over its
    noise, averaged over 9 neighbouring frequencies.

    Under a correlation along the grid, noise in the variances looks like information. The step
    then stays nearer its start than the sandwich assumes, and the sandwich is too small.
    """
    shape = tuple(map(len, mean.expansion.axes))
    spectrum = fft.dctn(np.log(variances).reshape(shape), norm="ortho")
    sums = passes.run(_noise_sums, mean, variances, counts, shape)
    n_clusters = len(passes.curves.sizes)
    noise = (sums["squares"] - sums["total"] ** 2 / n_clusters) * n_clusters / (n_clusters - 1)
    excess = ratio(spectrum**2, noise, 1e12)
    excess.flat[0] = 1  # the mean depends on the units, and is kept whole
    pooled = ndimage.uniform_filter(excess.clip(max=1e6), _POOLED_FREQUENCIES)
    gain = 1 - 1 / (pooled / _NOISE_MARGIN).clip(min=1)
    gain.flat[0] = 1
    return np.exp(fft.idctn(gain * spectrum, norm="ortho")).ravel()


def _noise_sums(
    block: Curves, mean: MeanModel, variances: Array, counts: Array, shape: tuple[int, ...]
) -> Sums:
    parts = []
    for batch in block.batches():
        e = mean.standardise(batch)[1]
        # What each cluster adds to the logarithm of each variance.
        shifts = ratio(np.einsum("cml,cml->cl", e, e) / variances - batch.count(1), counts)
        spectra = fft.dctn(shifts.reshape(-1, *shape), axes=range(1, len(shape) + 1), norm="ortho")
        parts.append({"total": spectra.sum(0), "squares": (spectra**2).sum(0)})
    return add_up(parts)
