"""What a user must know about a fit: each is a note in the summary, and the worst also warn."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    PerfectSeparationWarning,
    SpecificationWarning,
)

from ..._common import listed, warn
from ..._core.execution.design_columns import Covariates
from ..._core.inference.checks import FEW_UNITS, ONE_UNIT
from ..._core.inference.fitted import Fitted
from ..._core.inference.leverage import rests_on_one_unit
from ..._input.data.unknown_history import note_on_history
from ..._model.design.specification import Specification
from ..._terms.term import by_kind
from .descriptions import describe_correlation, describe_points, describe_units, shown_columns

_SANDWICH_CLUSTERS = 30
_OVERDISPERSED = 1.5


@dataclass(frozen=True)
class Note:
    text: str
    warning: type[Warning] | None = None


def notes(spec: Specification, fitted: Fitted, columns: Sequence[str]) -> list[Note]:
    columns = shown_columns(spec, columns)
    return [
        *_on_data(spec),
        *_on_estimation(spec, fitted, columns),
        *_on_inference(spec, fitted, columns),
    ]


def issue_warnings(spec: Specification, fitted: Fitted) -> None:
    for note in notes(spec, fitted, spec.names.columns):
        if note.warning is not None:
            warn(note.text, note.warning)


def _on_data(spec: Specification) -> Iterator[Note]:
    dropped = spec.counts.dropped
    if dropped:
        causes = ", ".join(f"{name} ({count})" for name, count in dropped.items())
        total = sum(dropped.values())
        yield Note(
            f"{total} {'row was' if total == 1 else 'rows were'} dropped for missing values: "
            f"{causes}."
        )
    if lacking := spec.counts.without_history:
        share, n_points = lacking / spec.counts.curves / spec.grid.size, len(spec.counts.unreached)
        yield Note(note_on_history(lacking, share, n_points))
    for kind, terms in by_kind(spec.terms):
        yield from map(Note, kind.remarks(terms))


def _on_estimation(spec: Specification, fitted: Fitted, columns: Sequence[str]) -> Iterator[Note]:
    for (direction, _, _), estimate in zip(
        describe_correlation(spec, fitted), fitted.estimates, strict=True
    ):
        if estimate.remark:
            yield Note(f"The {direction} correlation {estimate.remark}.")
    if not fitted.convergence.converged:
        yield Note(_unconverged(fitted), ConvergenceWarning)
    if fitted.cautions.is_separated:
        yield Note(
            "The outcome is separated: some curves would be infinite. A weak ridge penalty keeps "
            "them finite, so their size and their tests mean little there. Compare the means "
            "instead, with marginal_means(...).pairwise().",
            PerfectSeparationWarning,
        )
    if silent := fitted.cautions.silent:
        points = np.concatenate([np.arange(first, last + 1) for first, last, _ in silent])
        names = _once([columns[place] for _, _, places in silent for place in places])
        is_whole = len(np.unique(points)) == spec.grid.size
        where = "" if is_whole else f" {describe_points(spec.grid, points)}"
        yield Note(
            f"The outcome is separated{where}: under some values of "
            f"the covariates there are no events, or only events, so {names} would be infinite. "
            "Only the smoothing keeps that finite, and its size and its band mean little there.",
            PerfectSeparationWarning,
        )
    if fitted.cautions.underdispersed:
        yield Note(
            "The outcome varies far less than its family says, as rates in small units or small "
            "weights do. The curves may then be too smooth and their bands wrong. Fit with "
            "scale='X2', or give the counts themselves with exposure=.",
            SpecificationWarning,
        )
    if fitted.cautions.uncentred:
        uncentred = [columns[place] for place in fitted.cautions.uncentred]
        yield Note(
            f"Centre {_once(uncentred)}, as in center(x). "
            "Far from zero, or nearly collinear with other terms, its curve is smoothed too much "
            "and its band is too narrow.",
            SpecificationWarning,
        )
    differing = [
        name
        for name, disagrees in zip(columns, fitted.cautions.disagrees, strict=True)
        if disagrees
    ]
    if differing:
        yield Note(
            f"The curves of {_once(differing)} clearly disagree with those under independence. A "
            "working correlation distorts them if a covariate bears on the outcome at other points "
            "or in other curves, and so can heavy smoothing. Compare with cov_struct=None.",
            SpecificationWarning,
        )
    points, directions = fitted.cautions.blind or (np.zeros(0), np.zeros(0))
    is_reached = ~np.isin(points, spec.counts.unreached)
    if is_reached.any():
        points, directions = points[is_reached], directions[is_reached]
        unknown = [
            name for name, loadings in zip(columns, directions.T, strict=True) if loadings.any()
        ]
        yield Note(
            f"At {len(set(points.tolist()))} grid points a covariate does not vary, so the curves "
            f"of {_once(unknown)} are not estimable throughout. Smoothing fills in, and plots "
            "mark it."
        )
    coarse = [
        name for name, flagged in zip(columns, fitted.cautions.too_coarse, strict=True) if flagged
    ]
    if coarse:
        yield Note(
            f"The basis is too coarse for {_once(coarse)}: the data show finer detail than it can "
            "follow, and the bands do not allow for that. Raise k, as in basis=PSpline(k=...).",
            SpecificationWarning,
        )
    for kind, _ in by_kind(spec.terms):
        for key, warning in kind.findings.items():
            if found := fitted.cautions.of_terms.get(key):
                yield Note(warning.format(names=_once(found)), SpecificationWarning)


def _once(names: Sequence[str]) -> str:
    """The columns of a term may share a name."""
    return listed(list(dict.fromkeys(names)))


def _unconverged(fitted: Fitted) -> str:
    if fitted.convergence.maxiter > 1:
        return (
            f"The fit did not converge: after {len(fitted.convergence.halvings)} steps, the next "
            f"was still {fitted.convergence.distances[-1]:.2g} standard errors long. Raise "
            "maxiter, or simplify cov_struct."
        )
    if not fitted.convergence.initial_converged:
        return "The initial fit did not converge. Try another link, more smoothing or start_params."
    return (
        "The step overshot or left the link's range, so it was halved and the fit did not "
        "converge. Raise maxiter, or simplify cov_struct."
    )


def _on_inference(spec: Specification, fitted: Fitted, columns: Sequence[str]) -> Iterator[Note]:
    least: dict[str, float] = {}  # of the columns that share a name
    for name, count in zip(columns, fitted.cautions.support, strict=True):
        least[name] = min(count, least.get(name, np.inf))
    is_single = rests_on_one_unit(fitted.cautions.one_unit, Covariates(np.eye(len(columns))))
    is_single |= fitted.cautions.support < ONE_UNIT
    single = [name for name, rests_on_one in zip(columns, is_single, strict=True) if rests_on_one]
    few = [
        f"{name} ({count:.1f})"
        for name, count in least.items()
        if count < FEW_UNITS and name not in single
    ]
    if single:
        yield Note(
            f"Too few clusters: most of what is known of {_once(single)} rests on one cluster, "
            "so the bands cannot show how clusters differ there.",
            SpecificationWarning,
        )
    yield from _on_thin_stretches(spec, fitted, columns, single)
    if groups := fitted.cautions.small_groups:
        yield Note(
            f"In {_once(groups)}, a group of five or fewer clusters is compared with a much larger "
            "one. If the few vary more than the others, the bands are too narrow and the p-values "
            "too small. Look at each cluster's own mean, with marginal_means(...).by_cluster().",
            SpecificationWarning,
        )
    if fitted.cautions.uneven_sizes:
        advice = " cov_struct='exchangeable' allows for that." * (
            spec.counts.units == spec.counts.clusters
        )
        yield Note(
            f"The {describe_units(spec)} differ much in size, and the largest count most. If a "
            "cluster's curves are alike, the bands are then too narrow and the p-values too "
            f"small.{advice}",
            SpecificationWarning,
        )
    if fitted.cautions.few_in_strata:
        yield Note(
            "The strata leave few degrees of freedom, at most eight, and their count does not "
            "allow for those that the covariates use up, so bands and tests may reject too often. "
            "Nor does strata= pair the units: to compare within pairs or blocks, pass those as "
            "groups=, or put them in the formula as a factor.",
            SpecificationWarning,
        )
    absorbed = fitted.cautions.absorbed
    if absorbed is not None and absorbed.any() and fitted.cov_type in ("robust", "bootstrap"):
        yield Note(
            "The covariates use up much of the spread within strata, as the strata themselves "
            f"would, so the {fitted.cov_type} standard errors of "
            f"{_once(list(compress(columns, absorbed)))} are too small. Use the default cov_type.",
            SpecificationWarning,
        )
    if few:
        yield Note(f"These curves rest on very few clusters (the effective number): {_once(few)}.")
    skewed = [
        name for name, is_skewed in zip(columns, fitted.cautions.skewed, strict=True) if is_skewed
    ]
    if skewed:
        yield Note(
            f"The outcome is skewed between clusters: a few clusters hold much of it, or most of "
            f"its events. The bands of {_once(skewed)} may then cover less often than they claim. "
            "More clusters help, and so can the log of a continuous outcome.",
            SpecificationWarning,
        )
    if fitted.cov_type == "bias_reduced" and fitted.covariance.earlier is not None:
        yield Note(
            "An earlier release saved these results, and they keep its bands. Its standard errors "
            "can be far off near a peak. A refit corrects the standard errors: build the model "
            "and fit it again."
        )
    n_units, units = spec.counts.units, describe_units(spec)
    if fitted.cov_type in ("robust", "bootstrap") and n_units < _SANDWICH_CLUSTERS:
        yield Note(
            f"With {n_units} {units}, {fitted.cov_type} standard errors tend to be too small. "
            "cov_type='bias_reduced' allows for few clusters."
        )
    if fitted.cov_type == "naive" and fitted.dispersion > _OVERDISPERSED:
        yield Note(
            f"The outcome is overdispersed {fitted.dispersion:.3g} times, which naive standard "
            "errors ignore. Pass scale='X2', or use the default cov_type."
        )


def _on_thin_stretches(
    spec: Specification, fitted: Fitted, columns: Sequence[str], single: list[str]
) -> Iterator[Note]:
    """`single` are the curves that rest on one cluster everywhere."""
    cautions, grid = fitted.cautions, spec.grid
    beyond = np.setdiff1d(cautions.beyond_the_data(spec.expansion), cautions.unreached)
    if len(beyond):
        yield Note(
            f"No curve has a value {describe_points(grid, beyond)}, so the curves are not "
            "estimable there. Smoothing fills in, and plots mark it."
        )
    is_told = np.isin(columns, single)
    lone, sentences = _once(list(compress(columns, cautions.lone & ~is_told))), []
    # Files of format 3 do not say where.
    counts = np.full((len(columns), grid.size), np.inf) if cautions.thin is None else cautions.thin
    counts = np.where(
        is_told[:, None] | np.isin(range(grid.size), cautions.unreached), np.inf, counts
    )
    ones, few = np.flatnonzero(counts.min(0) <= 1), np.flatnonzero(counts.min(0) < FEW_UNITS)
    if lone:
        verb = "rests" if len(set(compress(columns, cautions.lone & ~is_told))) == 1 else "rest"
        sentences.append(
            f"Too few clusters along part of the grid: there {lone} {verb} on one cluster"
            + " or none" * bool(counts.min() < 0.5)
            + ", so the bands assume that clusters differ there as they do elsewhere."
            + f" That is {describe_points(grid, ones)}." * bool(len(ones))
        )
    if len(few) > len(ones):
        names = _once(list(compress(columns, counts.min(1) < FEW_UNITS)))
        sentences.append(
            f"The data are thin {describe_points(grid, few)}: fewer than five clusters, in effect, "
            f"stand behind {names} there, and the bands are wide."
        )
    if sentences:
        has_gaps = spec.counts.points + spec.counts.without_history < spec.counts.curves * grid.size
        yield Note(" ".join(sentences), SpecificationWarning if lone or has_gaps else None)
