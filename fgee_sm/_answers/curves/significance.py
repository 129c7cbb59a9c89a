"""Tests that a curve is zero throughout a window."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, check_choice, check_count, generator, listed, shown_names, warn
from ..._core.execution.threads import single_threaded_blas
from ..._core.functionals.linear_curves import Functionals
from ..._core.functionals.mass import Masses, masses
from ..._core.functionals.sign_flips import ALPHA
from ..report.tables import LabelledFrame, with_notes
from .averages import (
    inference,
    null_remark,
    read_window,
    side_in_words,
    warn_if_blind,
    window_averages,
    window_in_words,
)
from .bands import N_DRAWS, Seed
from .curve_set import CurveSet
from .windows import Window

_STATISTICS = {
    "max": "the largest t, with the volume-of-tubes formula",
    "area": "the t test of the window's average",
    "mass": "the cluster-mass test (Maris and Oostenveld, 2007), with flips of signs and a "
    "pointwise threshold of 5%",
}


def test(
    curves: CurveSet,
    given: Any,
    statistic: str,
    across_curves: bool | None,
    n_draws: int = N_DRAWS,
    rng: Seed = None,
    side: int = 0,
) -> pd.DataFrame:
    check_choice("statistic", statistic, ["max", "area", "mass"])
    window, count = read_window(curves, given, "The window"), curves.family_size(across_curves)
    if statistic == "area":
        found = window_averages(curves, [window], None)
        pvalue = inference(curves, found, ALPHA, count > 1, side=side)["pvalue"][:, 0]
        value, df = found[0].t, found[0].df
    else:
        linear, wraps = curves.linear, curves.wraps(curves.grid.axes)
        if given is not None:
            linear, wraps = inside(curves, window)
        if statistic == "mass":
            value, df, pvalue = _mass_test(curves, linear, wraps, count > 1, n_draws, rng, side)
        else:
            value, df, pvalue = linear.furthest(side) if side else linear.largest()
            pvalue = (count * pvalue).clip(max=1)
    frame = pd.DataFrame({"statistic": value, "df": df, "pvalue": pvalue}, curves.names)
    if curves.scale.null is None:
        frame = LabelledFrame(frame)
        frame.attrs["label"] = curves.scale.label + null_remark(curves.scale)
    elif side:
        frame = LabelledFrame(frame)
        frame.attrs["label"] = f"The {statistic!r} test is {side_in_words(side, curves.scale)}."
    frame.attrs["methods"] = in_words(curves, window, statistic, count > 1, side)
    return with_notes(frame, curves.cautions)


def in_words(
    curves: CurveSet, window: Window, statistic: str, is_adjusted: bool, side: int = 0
) -> str:
    return (
        f"We tested {listed(curves.in_words)} from {window_in_words(curves, window)} by "
        f"{_STATISTICS[statistic]}"
        + ", adjusted for the number of curves" * is_adjusted
        + (f"; the test was {side_in_words(side, curves.scale)}." if side else ".")
    )


def inside(curves: CurveSet, window: Window) -> tuple[Functionals, tuple[bool, ...]]:
    """The curves at the window's points, and whether those go round a cycle in each direction."""
    points, shape = window.points(curves.grid)
    warn_if_blind(curves, curves.estimable(curves.linear)[:, points], window)
    pairs = zip(window.spans, curves.grid.axes, strict=True)
    wraps = curves.wraps(tuple(axis[span.places(axis)] for span, axis in pairs))
    return curves.linear.restricted(points, shape), wraps


def _mass_test(
    curves: CurveSet,
    linear: Functionals,
    wraps: tuple[bool, ...],
    together: bool,
    n_draws: int,
    rng: Seed,
    side: int,
) -> tuple[Array, Array, Array]:
    n_draws = check_count("n_draws", n_draws, round(1 / ALPHA))
    fitted = curves.fitted
    if fitted.unit_parts is None:
        cause = "an earlier release did not save" if fitted.last_step else "remove_data() discarded"
        raise ValueError(
            f"The mass test needs each cluster's part, which {cause}. Use statistic='max' or "
            "'area', or fit again."
        )
    seed = int(generator(fitted.seed if rng is None else rng).integers(2**63))
    with single_threaded_blas():
        found = masses(linear, fitted.unit_parts, wraps, n_draws, seed, side)
    question_flips(curves.names, found)
    value = np.where(np.isnan(linear.estimate).all(1), np.nan, found.largest[0])
    return (
        value,
        np.full(len(value), float(fitted.unit_parts.df)),
        found.p_values(together) + 0 * value,
    )


def question_flips(all_names: pd.Index, found: Masses) -> None:
    if found.are_too_few.any():
        fewest, names = int(found.n_units.min()), all_names[found.are_too_few].tolist()
        needed = "five" if found.is_one_sided else "six"
        warn(
            f"Too few clusters for the mass test of {shown_names(names)}: flipping {fewest} cannot "
            f"give a p-value below {found.least_p_values.max():.3g}, so it cannot reach the level "
            f"{ALPHA}. A curve needs {needed}. Use test(statistic='max') or 'area'.",
            ValueWarning,
        )
    if found.are_too_dependent.any():
        warn(
            f"The mass test of {shown_names(all_names[found.are_too_dependent].tolist())} may "
            "reject too often: each cluster decides much of its own fit, as in a group of three, "
            "or in pairs that are a factor. Use test(statistic='max') or 'area'.",
            ValueWarning,
        )
