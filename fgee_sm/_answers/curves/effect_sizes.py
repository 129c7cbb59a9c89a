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
from .by_cluster import window_means
from .curve_set import CurveSet
from .observed import ObservedPairs
from .windows import Window

_FEWEST_CLUSTERS = 3
_LARGE_T = 200  # beyond it SciPy's noncentral t is slow and loses digits
_KINDS = {
    True: "dz, over the standard deviation of the clusters' own differences",
    False: "Cohen's d, over the pooled standard deviation of the clusters' own means",
}


def effect_size(curves: CurveSet, given: Any, alpha: float) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    window = read_window(curves, given, "The window")
    found = window_averages(curves, [window], None)
    sizes, words = effect_sizes(curves, [window], None, found, alpha)
    frame = LabelledFrame(sizes[:, 0], curves.names, ["estimate", "lower", "upper"])
    what = f"{curves.scale.about(curves.outcome)}, from {window_in_words(curves, window)}"
    frame.attrs = {"label": f"{what}. {words}", "notes": curves.cautions}
    return frame


def effect_sizes(
    curves: CurveSet,
    windows: list[Window],
    baseline: Window | None,
    found: list[Averages],
    alpha: float,
) -> tuple[Array, str]:
    """(m, windows, 3): d = estimate / sd, and lambda se / sd at the limits of t's noncentrality."""
    pairs = curves.raw_means
    if not isinstance(pairs, ObservedPairs) or pairs.are_ratios:
        raise ValueError(
            "An effect size is for differences of means, as from marginal_means(...).pairwise(), "
            "with which='mean', without ratio= and before any saving."
        )
    levels, grid = pairs.of_levels(True), curves.grid.with_axes(curves.expansion.axes)
    sizes, kinds = np.empty((len(curves.names), len(windows), 3)), {}

    def own_values(means: Array, window: Window) -> Array:
        before = 0 if baseline is None else window_means(means, baseline.trapezoid(grid))
        return window_means(means, window.trapezoid(grid)) - before

    for place, (window, average) in enumerate(zip(windows, found, strict=True)):
        for curve, name in enumerate(curves.names):
            first, second = levels.means[pairs.pairs[:, curve]]
            # Differences come before averages, as in by_cluster(), which matters with gaps.
            samples = [own_values(first - second, window)]
            kinds[name] = not np.isnan(samples[0]).all()
            if not kinds[name]:
                samples = [own_values(first, window), own_values(second, window)]
            sd = _pooled_sd(samples, levels.weights, name)
            t, df = average.t[curve], average.df[curve]
            limits = [_noncentrality(t, df, tail) for tail in (1 - alpha / 2, alpha / 2)]
            sizes[curve, place] = np.array([t, *limits]) * average.se[curve] / sd
    words = []
    for is_paired in dict.fromkeys(kinds.values()):
        names = [level_text(name) for name, kind in kinds.items() if kind == is_paired]
        words.append(_KINDS[is_paired] + f" (for {listed(names)})" * (len(names) < len(kinds)))
    return sizes, (
        f"The effect size is {', or '.join(words)}, with an unadjusted {100 * (1 - alpha):g}% "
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
