"""A window's difference, in standard deviations of the clusters' own values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from ..._common import Array, check_between, listed
from ..._model.labels import level_text
from ..report.tables import LabelledFrame
from .averages import Averages, read_window, window_averages, window_in_words
from .curve_set import CurveSet
from .observed import Observed, ObservedPairs
from .windows import Window

_FEWEST_CLUSTERS = 3
_LARGE_T = 200  # beyond it SciPy's noncentral t is slow and loses digits
_KINDS = {
    True: "dz, the fitted difference over the standard deviation of the clusters' own differences",
    False: "Cohen's d, the fitted difference over the pooled standard deviation of the clusters' "
    "own means",
}


def effect_size(curves: CurveSet, given: Any, alpha: float) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    window = read_window(curves, given, "The window")
    found = window_averages(curves, [window], None)
    sizes, words, remarks = effect_sizes(curves, [window], None, found, alpha)
    frame = LabelledFrame(sizes[:, 0], curves.names, ["estimate", "lower", "upper"])
    what = f"{curves.scale.about(curves.outcome)}, from {window_in_words(curves, window)}"
    frame.attrs = {"label": f"{what}. {words}", "notes": curves.cautions + remarks}
    return frame


def effect_sizes(
    curves: CurveSet,
    windows: list[Window],
    baseline: Window | None,
    found: list[Averages],
    alpha: float,
) -> tuple[Array, str, tuple[str, ...]]:
    """(m, windows, 3): d = estimate / sd, and lambda se / sd at the limits of t's noncentrality.

    With them come their method in words, and any remarks.
    """
    pairs = _observed_pairs(curves)
    levels, grid = pairs.of_levels(True), curves.grid.with_axes(curves.expansion.axes)
    differences = pairs.of(levels)
    is_paired = differences.n_curves.sum((1, 2)) > 0

    def own_values(observed: Observed, weights: Array) -> Array:
        before = 0 if baseline is None else observed.averages(baseline.trapezoid(grid))
        return observed.averages(weights) - before

    sizes = np.empty((len(curves.names), len(windows), 3))
    remarks: list[str] = []
    for place, (window, average) in enumerate(zip(windows, found, strict=True)):
        weights = window.trapezoid(grid)
        paired, single = own_values(differences, weights), own_values(levels, weights)
        remarks += (differences if is_paired.all() else levels).remarks_on(weights)
        for curve, name in enumerate(curves.names):
            samples = [paired[curve]] if is_paired[curve] else list(single[pairs.pairs[:, curve]])
            sd = _pooled_sd(samples, levels.weights, name)
            t, df = average.t[curve], average.df[curve]
            limits = [_noncentrality(t, df, tail) for tail in (1 - alpha / 2, alpha / 2)]
            sizes[curve, place] = np.array([t, *limits]) * average.se[curve] / sd
    return sizes, _in_words(curves.names, is_paired, alpha), tuple(dict.fromkeys(remarks))


def _observed_pairs(curves: CurveSet) -> ObservedPairs:
    pairs = curves.raw_means
    if not isinstance(pairs, ObservedPairs) or pairs.are_ratios:
        raise ValueError(
            "An effect size is for differences of means. Make them from the results by "
            "marginal_means(...).pairwise(), with which='mean' and without ratio=."
        )
    return pairs


def _in_words(names: pd.Index, is_paired: Array, alpha: float) -> str:
    kinds = []
    for kind in dict.fromkeys(is_paired.tolist()):
        some = [level_text(name) for name in names[is_paired == kind]]
        kinds.append(_KINDS[kind] + f" (for {listed(some)})" * (len(some) < len(names)))
    return (
        f"The effect size is {', or '.join(kinds)}, with an unadjusted {100 * (1 - alpha):g}% "
        "interval from the noncentral t."
    )


def _pooled_sd(samples: list[Array], weights: Array, name: Any) -> float:
    """Of the clusters' differences, or of two levels' values. Each is (N,), NaN where unknown."""
    known = [~np.isnan(values) for values in samples]
    counts = [int(has.sum()) for has in known]
    if sum(counts) < _FEWEST_CLUSTERS or min(counts) < 2:
        needs = "three with both levels, or none" if len(samples) == 1 else "two at each level"
        raise ValueError(
            f"Too few clusters have values in the window for the effect size of {name!r}: it needs "
            f"{needs}, and has {' and '.join(map(str, counts))}."
        )
    variances = [
        np.cov(values[has], aweights=weights[has])
        for values, has in zip(samples, known, strict=True)
    ]
    sd = float(np.sqrt(np.average(variances, weights=np.subtract(counts, 1))))
    return sd or np.nan


def _noncentrality(t: float, df: float, below: float) -> float:
    """That at which the chance of a smaller t is `below`."""
    if not np.isfinite(t):
        return np.nan
    if abs(t) > _LARGE_T:  # t is then lambda over the root of chi-square / df, nearly
        mean = t * np.sqrt(stats.chi2.isf(below if t > 0 else 1 - below, df) / df) - t
        return float(t + np.sign(mean) * np.hypot(mean, stats.norm.ppf(below)))

    def excess(noncentrality: float) -> float:
        chance = stats.nct.cdf(t, df, noncentrality)
        return (float(noncentrality < t) if np.isnan(chance) else chance) - below

    reach = (2 + abs(stats.norm.ppf(below))) * np.sqrt(1 + t**2 / df)
    return float(optimize.brentq(excess, t - reach, t + reach, xtol=1e-9))
