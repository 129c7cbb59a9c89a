"""Evidence that a curve is small: two one-sided tests against the ends of a margin."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._common import Array, check_between, check_choice
from ..._core.functionals.scales import Scale
from ..._core.inference.tube import t_quantile
from ..report.tables import LabelledFrame
from .averages import read_window, window_averages, window_in_words
from .curve_set import CurveSet
from .significance import inside


def read_margin(given: Any, shown: Scale) -> Array:
    """Its two ends, on the scale that is `shown`."""
    if shown.null is None:
        raise ValueError("A mean has no null value to be equivalent to. Use pairwise().")
    try:
        ends = np.array(given, float)
    except (TypeError, ValueError):
        ends = np.array(np.nan)
    if ends.ndim == 0 and 0 < ends < np.inf and not isinstance(given, bool | str):
        ends = np.sort([1 / ends, ends]) if shown.null == 1 else np.array([-ends, ends])
    if shown.null == 1:
        ends = np.where(ends == -np.inf, 0.0, ends)
    is_pair = ends.shape == (2,) and ends[0] < ends[1]
    if not is_pair or (shown.null == 1 and ends[0] < 0):
        example = "1.25 for ratios from 0.8 to 1.25" if shown.null == 1 else "0.5 for -0.5 to 0.5"
        raise ValueError(
            f"margin must be a positive number, as in {example}, or a pair (low, high) of such "
            f"values; got {given!r}."
        )
    return ends


def two_one_sided(estimate: Array, se: Array, df: Array, margin: Array, shown: Scale) -> Array:
    """The greater of P(t > (estimate - low) / se) and P(t > (high - estimate) / se)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.log(margin) if shown.null == 1 else margin
        return special.stdtr(df, -np.minimum(estimate - low, high - estimate) / se)


def margin_in_words(margin: Array, n_tests: int, shown: Scale) -> str:
    adjusted = f", with Bonferroni's adjustment for {n_tests}" * (n_tests > 1)
    low, high = margin
    if low == (0 if shown.null == 1 else -np.inf):
        return f"below {high:.4g} was tested by a one-sided t test{adjusted}"
    if high == np.inf:
        return f"above {low:.4g} was tested by a one-sided t test{adjusted}"
    return f"between {low:.4g} and {high:.4g} was tested by two one-sided t tests{adjusted}"


def equivalence(
    curves: CurveSet, given: Any, margin: Any, statistic: str, alpha: float, n_tests: int
) -> pd.DataFrame:
    """Every point must pass by itself, so "max" needs no adjustment over the points."""
    check_choice("statistic", statistic, ["area", "max"])
    check_between("alpha", alpha, 0, 0.5)
    shown, window = curves.scale, read_window(curves, given, "The window")
    ends = read_margin(margin, shown)
    if statistic == "area":
        (found,) = window_averages(curves, [window], None)
        estimate, se, df = (part[:, None] for part in (found.estimate, found.se, found.df))
    else:
        linear = inside(curves, window)[0]
        estimate, se, df = linear.estimate, linear.se, linear.df
    pvalues = two_one_sided(estimate, se, df, ends, shown)
    lower, upper = shown.interval(estimate, t_quantile(df, 2 * alpha / n_tests) * se)
    worst = np.arange(len(estimate)), pvalues.argmax(1)
    columns = {
        "estimate": shown.value(estimate)[worst],
        "lower": lower.min(1),
        "upper": upper.max(1),
        "df": df[worst],
        "pvalue": (n_tests * pvalues[worst]).clip(max=1),
    }
    what = "its average" if statistic == "area" else "each of its points"
    limits = "adjusted " * (n_tests > 1) + f"{100 * (1 - 2 * alpha):g}% limits"
    frame = LabelledFrame(columns, curves.names)
    frame.attrs = {
        "label": (
            f"{shown.about(curves.outcome)}, from {window_in_words(curves, window)}. That {what} "
            f"lies {margin_in_words(ends, n_tests, shown)}. The {limits} are "
            f"inside that margin exactly when p is below {alpha:g}."
        ),
        "notes": curves.cautions,
    }
    return frame
