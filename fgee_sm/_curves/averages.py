"""Averages of curves over a window, tests inside one, and the table of several."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import Array, check_between, check_choice, check_count, generator, warn
from .._execution.threads import single_threaded_blas
from .._inference.functionals import Functionals
from .._inference.sign_flips import LEVEL, masses
from .._inference.tube import t_quantile
from .._model.labels import level_text, shown_names
from .._report.tables import EffectTable, LabelledFrame, with_notes
from .averaged_means import reciprocal
from .bands import N_DRAWS, Seed
from .curve_set import CurveSet
from .windows import Window, window_ends


def average(
    curves: CurveSet, window: Window, alpha: float, scale: str | None, across_curves: bool | None
) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    scale, shown, count = _scale(curves, scale), curves.scale, curves.family_size(across_curves)
    estimate, se, df = _linear_average(curves, window, scale)
    lower, upper = shown.interval(estimate, t_quantile(df, alpha / count) * se)
    pvalue = _t_test(estimate, se, df, count)[1]
    columns = {"estimate": shown.value(estimate), "se": shown.se(estimate, se)}
    columns.update(lower=lower, upper=upper, df=df, pvalue=pvalue)
    frame = LabelledFrame(columns, curves.names)
    frame.attrs = {
        "scale": scale,
        "label": f"{shown.label}, {scale}-scale average{_null_remark(curves)}",
        "notes": curves.cautions,
    }
    return frame


def test(
    curves: CurveSet,
    given: Any,
    statistic: str,
    across_curves: bool | None,
    n_draws: int = N_DRAWS,
    rng: Seed = None,
) -> pd.DataFrame:
    check_choice("statistic", statistic, ["max", "area", "mass"])
    window, count = _read(curves, given, "The window"), curves.family_size(across_curves)
    if statistic == "area":
        estimate, se, df = _linear_average(curves, window, _scale(curves, None))
        value, pvalue = _t_test(estimate, se, df, count)
    else:
        linear = curves.linear
        if given is not None:
            points, shape = window.points(curves.grid)
            _warn_if_blind(curves, curves.estimable(linear)[:, points], window)
            linear = linear.restricted(points, shape)
        if statistic == "mass":
            value, df, pvalue = _mass_test(curves, linear, count > 1, n_draws, rng)
        else:
            sizes = linear.standardised(linear.estimate)
            value, df = sizes.max(1), linear.df[np.arange(len(sizes)), sizes.argmax(1)]
            pvalue = (count * linear.tube.p_value(value)).clip(max=1)
    frame = pd.DataFrame({"statistic": value, "df": df, "pvalue": pvalue}, curves.names)
    if curves.scale.null is None:
        frame = LabelledFrame(frame)
        frame.attrs["label"] = curves.scale.label + _null_remark(curves)
    return with_notes(frame, curves.cautions)


def _mass_test(
    curves: CurveSet, linear: Functionals, together: bool, n_draws: int, rng: Seed
) -> tuple[Array, Array, Array]:
    check_count("n_draws", n_draws, round(1 / LEVEL))
    fitted, expansion = curves.fitted, curves.expansion
    if fitted.unit_parts is None:
        cause = "an earlier release did not save" if fitted.last_step else "remove_data() discarded"
        raise ValueError(
            f"The mass test needs each cluster's part, which {cause}. Use statistic='max' or "
            "'area', or fit again."
        )
    wraps = tuple(
        expansion.period(axis) is not None and size >= len(expansion.axes[axis])
        for axis, size in enumerate(linear.shape)
    )
    seed = int(generator(fitted.seed if rng is None else rng).integers(2**63))
    with single_threaded_blas():
        found = masses(linear, fitted.unit_parts, wraps, n_draws, seed)
    if found.are_too_few.any():
        fewest, names = int(found.n_units.min()), curves.names[found.are_too_few].tolist()
        warn(
            f"Too few clusters for the mass test of {shown_names(names)}: flipping {fewest} cannot "
            f"give a p-value below {2.0 ** (1 - fewest):.3g}, so it cannot reach the level "
            f"{LEVEL}. A curve needs six. Use statistic='max' or 'area'.",
            ValueWarning,
        )
    value = np.where(np.isnan(linear.estimate).all(1), np.nan, found.largest[0])
    return (
        value,
        np.full(len(value), float(fitted.unit_parts.df)),
        found.p_values(together) + 0 * value,
    )


def _null_remark(curves: CurveSet) -> str:
    """Means have no natural null, so say which one their p-values test."""
    if curves.scale.null is not None:
        return ""
    null = curves.scale.value(np.zeros(1)).item()
    return f"; pvalue is against a mean of {null:g}. To compare means, use pairwise()"


def effect_table(
    curves: CurveSet, windows: Mapping[Hashable, Any], alpha: float, scale: str | None
) -> EffectTable:
    if not isinstance(windows, Mapping):
        raise TypeError(
            f"windows must be a dict of names and pairs, as in {{'early': (0, 200)}}; got "
            f"{windows!r}."
        )
    if not windows:
        raise ValueError("windows is empty; name at least one, as in {'early': (0, 200)}.")
    if scale is None and curves.scale.null is None:
        scale = "response"
    parts = []
    for name, given in windows.items():
        window = _read(curves, given, f"The window {name!r}")
        own = average(curves, window, alpha, scale, None)
        lead = {"term": curves.names.to_flat_index(), "window": [name] * len(own)}
        if isinstance(curves.names, pd.MultiIndex):
            lead["term"] = list(map(level_text, curves.names))
        frame = pd.DataFrame({**lead, **_ends(curves, window), **own.reset_index(drop=True)})
        parts.append(frame.assign(scale=own.attrs["label"].partition("; ")[0]))
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    table["pvalue"] = _holm(table["pvalue"].to_numpy().reshape(-1, len(windows))).ravel()
    if curves.scale.null is None:
        table = table.drop(columns="pvalue")
    table = EffectTable(table)
    table.attrs = {"notes": curves.cautions}
    return table


def _read(curves: CurveSet, given: Any, what: str) -> Window:
    grid, expansion = curves.grid, curves.expansion
    start, stop = window_ends(given, grid, what)
    return Window.of(grid, expansion, start, stop, what).within_one_cycle(grid, expansion)


def _ends(curves: CurveSet, window: Window) -> dict[str, Any]:
    """In the grid's units, with the stop of a window that wraps brought back onto the grid."""
    axes = []
    for span, own in zip(window.spans, curves.expansion.axes, strict=True):
        is_wrapped = span.period is not None and span.high > own[0] + span.period
        back = span.period if span.period and is_wrapped else 0
        axes.append(np.array([span.low, span.high - back]))
    labels = [end for pair in curves.grid.with_axes(tuple(axes)).labels for end in pair]
    return dict(zip(["start", "stop", "start2", "stop2"], labels, strict=False))


def _holm(pvalues: Array) -> Array:
    """Adjusted along each row. A missing one counts as a test, and stays missing."""
    order = np.argsort(pvalues, axis=1)
    steps = np.take_along_axis(pvalues, order, 1) * np.arange(pvalues.shape[1], 0, -1)
    adjusted = np.maximum.accumulate(steps, axis=1).clip(max=1)
    return np.take_along_axis(adjusted, np.argsort(order, axis=1), 1)


def _scale(curves: CurveSet, scale: str | None) -> str:
    is_difference = curves.mixture is not None and bool(curves.mixture.pairs)
    if scale is None:
        return "response" if is_difference else "link"
    check_choice("scale", scale, ["link", "response"])
    if scale == "link" and is_difference:
        raise ValueError(
            "These are differences on the response scale, so the only valid scale is 'response'. "
            "For the link scale, take the pairs of curves with which='linear'."
        )
    if scale == "response" and curves.scale.link_name:
        raise ValueError(
            f"These curves are on the {curves.scale.link_name} scale, so the only valid scale is "
            "'link'. For rates or probabilities, use marginal_means() or get_prediction() with "
            "which='mean'; for ratios, use ratios()."
        )
    return scale


def _linear_average(curves: CurveSet, window: Window, scale: str) -> tuple[Array, Array, Array]:
    """Each average, its standard error and its df, on the scale on which bands are made."""
    linear, factors = _quadrature(curves, window)
    shown = curves.scale
    if scale == "link" or shown.is_linear:
        estimate = linear.estimate @ factors
    else:
        estimate = shown.to_link(shown.value(linear.estimate) @ factors)
        factors = (
            factors * shown.slope(linear.estimate) * reciprocal(shown.slope(estimate))[:, None]
        )
    se = np.where(np.isnan(estimate), np.nan, linear.se_of_sum(factors))
    return estimate, se, linear.df_of_sum(factors)


def _quadrature(curves: CurveSet, window: Window) -> tuple[Functionals, Array]:
    """The curves at some points, and the weights on those that average them."""
    if curves.is_tied_to_grid:
        factors = window.trapezoid(curves.grid)
        points = np.flatnonzero(factors)
        _warn_if_blind(curves, curves.estimable(curves.linear)[:, points], window)
        return curves.linear.restricted(points, points.shape), factors[points]
    # Each node of a mixture costs a pass over its rows.
    nodes, factors = window.simpson(None if curves.mixture is None else curves.expansion.axes)
    linear = curves.linear_on(curves.grid.with_axes(nodes))
    _warn_if_blind(curves, curves.estimable(linear), window)
    return linear, factors


def _t_test(estimate: Array, se: Array, df: Array, count: int) -> tuple[Array, Array]:
    t = np.divide(estimate, se, out=np.where(np.isnan(se), np.nan, 0.0), where=se > 0)
    return t, (count * 2 * special.stdtr(df, -np.abs(t))).clip(max=1)


def _warn_if_blind(curves: CurveSet, estimable: Array, window: Window) -> None:
    names = curves.names[~estimable.all(1)].tolist()
    if names:
        warn(
            f"{window.what} includes points at which {shown_names(names)} is not estimable, as a "
            "covariate does not vary there. Only the smoothing fills them in; `estimable` shows "
            "which they are.",
            ValueWarning,
        )
