"""Designs whose degrees of freedom hold only if the working covariance does.

Bell and McCaffrey's count takes all units to vary as that covariance says. In a balanced design it
hardly matters if they do not. Here it does, and few units cannot show whether they do.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._common import Array
from .._core.correlation.one_parameter import Independence
from .._core.execution.design_columns import Covariates
from .._core.inference.fitted import Fitted
from .._core.inference.strata import are_covariates
from .._core.inference.stretches import WHOLE_GRID
from .._core.inference.tube import t_quantile
from .record import ModelRecord

_SMALL_GROUP = 5  # units, beside a group that is at least twice as large
_FEW_DF = 8  # of a stratified design; one too many then makes a joint band's 5% over 6.5%
_TAIL, _WIDER = 0.005, 1.15  # that of a typical joint band, and how much wider it might need to be


def with_imbalance(fitted: Fitted, record: ModelRecord) -> Fitted:
    curves, units = record.clustered.curves, record.clustered.units
    is_independence = isinstance(record.spec.structure.longitudinal, Independence)
    is_pooled = is_independence or not fitted.convergence.maxiter or not units.are_clusters
    uneven = is_pooled and _are_uneven(units.totals(curves.sizes))
    cautions = replace(
        fitted.cautions,
        small_groups=_small_groups(record),
        uneven_sizes=uneven,
        few_in_strata=_overstates_df(fitted, record),
    )
    return replace(fitted, cautions=cautions)


def _overstates_df(fitted: Fitted, record: ModelRecord) -> bool:
    """Whether the units less the strata are few, and take no account of what covariates use up."""
    units, q = record.clustered.units, record.spec.expansion.n_columns
    if units.df > _FEW_DF or units.df >= len(units.strata) - 1:
        return False
    if are_covariates(record.clustered.curves, units):
        return False
    degrees = fitted.covariances["bias_reduced"].degrees
    assert degrees is not None
    df = degrees.average.of(Covariates(np.eye(q)), WHOLE_GRID)
    return bool(((df > units.df) & (df < len(units.strata) - 1.5)).any())


def _are_uneven(sizes: Array) -> bool:
    """A unit's share of the variance goes by its size, or by its square if its curves are alike."""
    shares = (sizes / sizes.max()) ** np.array([[1], [2]])
    df = shares.sum(1) ** 2 / (shares**2).sum(1) - 1
    assumed, at_worst = t_quantile(df.clip(min=1), _TAIL)
    return bool(at_worst > _WIDER * assumed)


def _small_groups(record: ModelRecord) -> tuple[str, ...]:
    """The factors that put whole units in groups, of which one is small and another much larger."""
    curves, units, found = record.clustered.curves, record.clustered.units, []
    clusters, of_cluster = np.unique(units.of_cluster, return_index=True, return_inverse=True)[1:]
    firsts, back = curves.starts[clusters], of_cluster.repeat(curves.sizes)
    for term, places in record.spec.names.terms.items():
        if any(place in curves.covariates.varying for place in places):
            continue
        mixing = np.zeros(curves.covariates.scalars.shape[1])
        mixing[list(places)] = np.random.default_rng(0).uniform(1, 2, len(places))
        keys = np.einsum("nq,q->n", curves.covariates.scalars, mixing)[curves.rows]
        if (keys == keys[firsts][back]).all():
            counts = np.bincount(pd.factorize(keys[firsts])[0])
            small = counts[(counts > 1) & (counts <= _SMALL_GROUP)]
            if len(counts) <= len(places) + 1 and (2 * small <= counts.max()).any():
                found.append(term)
    return tuple(found)
