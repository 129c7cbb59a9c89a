"""The paragraph for a paper's methods."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from ..._common import listed
from ..._core.bases.functions import BSplines, Functions, Tensor
from ..._core.inference.fitted import Fitted
from ..._input.data.unknown_history import AMONG_THE_MISSING
from ..._model.design.specification import Specification
from .descriptions import (
    describe_basis,
    describe_correlation,
    describe_grid,
    describe_survey,
    describe_units,
    shown_columns,
    span,
)

CITATION = (
    "Loewinger, Levis, Cui and Pereira, Fast Penalized Generalized Estimating Equations for Large "
    "Longitudinal Functional Datasets, arXiv:2506.20437"
)
_RULES = {
    "auto": "was chosen from the data by the package's default rule (REML on the clusters' own "
    "noise, keeping any clear signal)",
    "fastcv": "was chosen by fast cross-validation over {units}",
    "cv": "was chosen by cross-validation over {units}",
    "iterated-cv": "was chosen by cross-validation over {units}, with each fold iterated",
}
_ALLOWANCE = ", plus an allowance for the bias of smoothing"
_ERRORS = {
    "bias_reduced": "a cluster sandwich with Bell and McCaffrey's (2002) correction and degrees of "
    f"freedom{_ALLOWANCE}",
    "robust": "the cluster sandwich, without a correction for few clusters",
    "naive": "the working covariance, not robust to its misspecification",
    "bootstrap": "a fast cluster bootstrap with 2,000 draws",
}


def method_sentences(
    spec: Specification, fitted: Fitted, family: Family, alpha: float
) -> list[str]:
    parts = (
        _data(spec),
        _model(spec, fitted, family),
        _fit(spec, fitted),
        _inference(spec, fitted, alpha),
    )
    return [sentence for part in parts for sentence in part if sentence]


def _data(spec: Specification) -> list[str]:
    counts, given, size = spec.counts, spec.arguments, spec.grid.size
    missing, dropped = counts.curves * size - counts.points, sum(counts.dropped.values())
    points = f" at {size:,} points ({describe_grid(spec.grid)})" * (size > 1)
    return [
        f"We analysed {counts.curves:,} {'curves' if size > 1 else 'values'} of "
        f"{spec.names.outcome}{points} from {counts.clusters:,} clusters{_named(given, 'groups')}, "
        f"with {span(counts.smallest, counts.largest)} in each.",
        f"They are a subset of the data: {given['subset']}." if "subset" in given else "",
        f"Rows with missing {listed(list(counts.dropped))} were dropped ({dropped:,})."
        * bool(dropped),
        f"Missing points ({missing:,} of {missing + counts.points:,}) were left out."
        * bool(missing),
        AMONG_THE_MISSING * bool(counts.without_history),
    ]


def _named(given: dict[str, str], argument: str) -> str:
    return f" ({given[argument]})" if given.get(argument, "an array") != "an array" else ""


def _model(spec: Specification, fitted: Fitted, family: Family) -> list[str]:
    given, names, link = spec.arguments, spec.names, type(family.link).__name__.lower()
    model = spec.rules.formula or f"{names.outcome} on the columns {', '.join(names.columns)}"
    settings = "".join(
        f" ({name} = {getattr(family, name):.3g})"
        for name in ("alpha", "var_power")
        if hasattr(family, name)
    )
    link += f" {family.link.power:g}" if link == "power" else ""
    extras = [
        f", {given[name]} as the {name}"
        for name in ("exposure", "offset", "weights")
        if name in given
    ]
    between, *along = (
        name + f" ({values})" * bool(values)
        for _, name, values in describe_correlation(spec, fitted)
    )
    order = f", ordered by {given['time']}," if _named(given, "time") else ""
    return [
        f"The model was {model}{''.join(extras)}, with the {type(family).__name__} family"
        f"{settings} and the {link} link.",
        *dict.fromkeys(term.describe(spec.grid, fitted.smoothing) for term in spec.terms),
        f"The working correlation was {between} between a cluster's curves{order}"
        + f" and {' by '.join(along)} along them" * (spec.grid.size > 1)
        + ".",
    ]


def _fit(spec: Specification, fitted: Fitted) -> list[str]:
    maxiter, smoothing = fitted.convergence.maxiter, fitted.smoothing
    steps = {0: "under working independence, without a further step", 1: "in one step"}
    how = steps.get(maxiter, f"in {len(fitted.convergence.halvings)} steps (of at most {maxiter})")
    rule = _RULES.get(smoothing.rule, "").format(units=describe_units(spec))
    if not rule:
        values = ", ".join(f"{value:.4g}" for value in smoothing.parameters)
        rule = f"parameters were fixed at {values} for the design columns in order"
        rule += ", enough to bridge the points without history" * bool(spec.counts.unreached)
        rule = rule if smoothing.parameters.any() else "along the grid was switched off"
    elif maxiter == 0:
        rule = "was chosen by REML"
    owners = np.unique(shown_columns(spec, spec.names.columns), return_inverse=True)[1]
    totals = np.bincount(owners, smoothing.edf).round(1)
    edf = span(totals.min(), totals.max())
    penalties = " or ".join(dict.fromkeys(filter(None, map(_penalty, spec.functions))))
    has_curves = not spec.expansion.is_flat.all()
    scale = "one for each point" if np.ndim(fitted.scale) else f"{fitted.scale:.3g}"
    return [
        f"It was fitted by penalized functional GEE {how} ({CITATION})"
        + ", which did not converge" * (not fitted.convergence.converged)
        + f"; the scale was {scale}.",
        (
            f"The coefficient curves had a penalized basis ({describe_basis(spec)})"
            + f" {penalties}" * bool(penalties)
            + f". The smoothing {rule}, and left {edf} effective degrees of freedom a curve."
        )
        * has_curves,
        "Each coefficient was constant along the grid." * (spec.grid.size > 1 and not has_curves),
    ]


def _penalty(functions: Functions) -> str:
    if isinstance(functions, Tensor):
        return _penalty(functions.first) or _penalty(functions.second)
    if not isinstance(functions, BSplines):
        return ""
    order = functions.penalty_order
    differences = (
        "third and first differences" if order is None else f"differences of order {order}"
    )
    return f"of degree {functions.degree} with a penalty on {differences}"


def _inference(spec: Specification, fitted: Fitted, alpha: float) -> list[str]:
    errors, survey = _ERRORS[fitted.cov_type], spec.counts.survey
    if fitted.cov_type == "bias_reduced" and fitted.covariance.earlier is not None:
        errors = "an earlier release's bias-reduced cluster sandwich"
    elif fitted.cov_type == "bias_reduced" and spec.grid.size == 1:
        errors = (
            "a cluster sandwich with Mancl and DeRouen's correction, and Bell and McCaffrey's df"
        )
    elif not (
        fitted.smoothing.parameters.any() or any(t.ignores_given_smoothing for t in spec.terms)
    ):
        errors = errors.removesuffix(_ALLOWANCE)
    roles = [
        (name.replace("_", " "), _named(spec.arguments, name))
        for name in ("sampling_weights", "outer_groups", "strata")
    ]
    columns = ", ".join(role + column for role, column in roles if column)
    verb = "They ignore" if fitted.cov_type == "naive" else "They allow for"
    return [
        f"Standard errors came from {errors}.",
        ""
        if survey is None
        else f"{verb} the sampling design: {describe_survey(spec.counts.clusters, survey)}"
        + f", given as {columns}" * bool(columns)
        + ".",
        (
            f"Bands are {100 * (1 - alpha):g}% pointwise t intervals, and joint bands over the "
            "whole curve by the volume-of-tubes formula."
        )
        * (spec.grid.size > 1),
        f"The fit used {fitted.randomness}." * bool(fitted.randomness),
        f"We used {fitted.versions or 'an earlier release of fgee_sm'}.",
    ]


def reported(frames: Any) -> list[str]:
    """What some tables and tests say of their own methods."""
    sentences = []
    for frame in [frames] if isinstance(frames, pd.DataFrame) else frames:
        attributes = getattr(frame, "attrs", {})
        text = attributes.get("methods") or attributes.get("label", "")
        if not text.endswith("."):
            raise ValueError(
                "include takes the frames of effect_table, effect_size, equivalence, test, "
                "mass_regions, score_test_terms and variance_components, as they were returned."
            )
        sentences.append(text if "methods" in attributes else _as_sentence(text))
    return list(dict.fromkeys(sentences))


def _as_sentence(caption: str) -> str:
    return f"We report the {caption[0].lower()}{caption[1:]}"
