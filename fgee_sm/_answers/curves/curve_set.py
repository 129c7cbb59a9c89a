"""Estimated curves without their public face: what `CurveEstimates` and its helpers share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, listed, warn
from ..._core.bases.between_points import read_between
from ..._core.bases.expansion import Expansion, Group, goes_round
from ..._core.estimation.automatic import TOLERATED_BIAS
from ..._core.execution.design_columns import Covariates
from ..._core.functionals.linear_curves import Functionals
from ..._core.functionals.scales import BASELINES, Scale
from ..._core.inference.fitted import Blind, Fitted
from ..._core.inference.leverage import rests_on_one_unit
from ..._input.columns.grid import Grid
from ..._model.estimability import is_estimable
from ..._model.labels import level_text, setting_text
from .averaged_means import Mixture
from .observed import Observed


@dataclass(frozen=True, eq=False)
class CurveSet:
    fitted: Fitted
    expansion: Expansion
    weights: Covariates  # a row for each curve, or the rows of the `mixture`
    names: pd.Index
    grid: Grid
    scale: Scale
    derivative: tuple[int, ...] = (0, 0)
    mixture: Mixture | None = None
    is_family: bool = False  # whether bands and tests hold for all curves at once by default
    labels: tuple[str, ...] | None = None  # for plots, where the names say too little
    are_levels: bool = False  # whether the names are the levels of the variables that name them
    remarks: tuple[str, ...] = ()  # on values beyond the data
    outcome: str = ""
    words: tuple[str, ...] | None = None  # for tables, where the names are patsy's
    ordered: tuple[str, ...] = ()  # the variables that are ordered categoricals
    compared: tuple[str, ...] = ()  # the variables whose levels in the names are pairs already
    constant: Array | None = None  # (q,), the combination of design columns that is 1
    raw_means: Callable[[bool], Observed] | None = None  # reads the data, so it is never saved

    @property
    def in_words(self) -> tuple[str, ...]:
        if self.are_levels and not self.compared:
            keys = [name if isinstance(name, tuple) else (name,) for name in self.names]
            return tuple(setting_text(self.names.names, key) for key in keys)
        return self.labels or self.words or tuple(map(level_text, self.names))

    def observed(self, per_cluster: bool) -> Observed:
        if self.raw_means is None:
            raise ValueError(
                "Observed means (raw=, by_cluster, effect_size) are for marginal_means() and "
                "get_prediction() with which='mean', and for their pairwise(). Make those "
                "anew from the results if they were saved on their own."
            )
        return self.raw_means(per_cluster)

    @property
    def blind(self) -> Blind | None:
        return self.fitted.cautions.blind

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """What a reader of these curves must be told, wherever they are shown."""
        one_unit = self.fitted.cautions.one_unit
        if one_unit is None:
            return self.remarks
        is_lone = rests_on_one_unit(one_unit, self.linear.weights)
        if not is_lone.any():
            return self.remarks
        names = np.array(self.labels or list(map(level_text, self.names)))[is_lone].tolist()
        return (
            *self.remarks,
            f"Most of what is known of {listed(names)} rests on one cluster, so bands and tests "
            "cannot show how clusters differ there.",
        )

    def questioned(self, known: tuple[str, ...] = ()) -> CurveSet:
        """These curves, after a warning of each caution that is not `known` already."""
        for caution in self.cautions:
            if caution not in known:
                warn(caution, ValueWarning)
        return self

    def exponentiated(self) -> CurveSet:
        """A curve that holds the constant is then a rate or the odds itself, and no ratio."""
        is_baseline, labels = np.zeros(len(self.names), bool), self.labels
        if self.constant is not None and not self.scale.is_mean:
            parts = self.weights.scalars * self.constant
            is_baseline = np.abs(parts.sum(1)) > 1e-6 * np.abs(parts).sum(1)
        if self.is_family and labels is not None:  # differences become ratios
            labels = tuple(label.replace(" - ", " / ") for label in labels)
        scale, remarks = self.scale.exponentiated(), self.remarks
        baseline = BASELINES.get(self.scale.exp_label, "exp(mean)")
        if is_baseline.all():
            scale = replace(scale, label=baseline)
        elif is_baseline.any():
            scale = replace(scale, label=f"{baseline} or {scale.label.lower()}")
            names = listed(np.array(self.in_words)[is_baseline].tolist())
            remarks += (f"{names} is no ratio, and its test against 1 compares nothing.",)
        return replace(self, scale=scale, labels=labels, remarks=remarks, raw_means=None)

    def of_rows(self, places: list[int]) -> CurveSet:
        """Some of the curves, where each is one row of the weights."""
        weights = self.weights.take(places)
        words = self.words and tuple(self.words[place] for place in places)
        return replace(self, weights=weights, names=self.names[places], words=words)

    @cached_property
    def linear(self) -> Functionals:
        """The curves on the scale on which their bands are made."""
        return self.linear_on(self.grid)

    def linear_on(self, grid: Grid) -> Functionals:
        weights, bases = self.weights, self.bases(grid)
        if self.mixture is not None:
            pairs = zip(bases, self.expansion.slices, strict=True)
            beta = np.array([basis @ self.fitted.theta[part] for basis, part in pairs])
            weights = self.mixture.linearised(weights, beta)
        places = self.expansion.nearest(grid.axes)
        return Functionals(self.fitted, self.expansion, weights, bases, grid.shape, places)

    @property
    def is_known(self) -> Array:
        """(m, G)"""
        return ~np.isnan(self.linear.estimate)

    def estimable(self, linear: Functionals) -> Array:
        """(m, G): where the data determine `linear`, which are these curves at some points."""
        known = ~linear.rests_on(self.fitted.cautions.beyond_the_data(self.expansion))
        return (
            known & is_estimable(self.blind, linear.weights, linear.places) if self.blind else known
        )

    @property
    def is_thin(self) -> Array:
        """(m, G): where a curve involves one that rests on few clusters along part of the grid."""
        thin, linear = self.fitted.cautions.thin, self.linear
        if thin is None:
            return np.zeros(linear.estimate.shape, bool)
        return linear.involves @ np.isfinite(thin[:, linear.places])

    def with_default_ends(self, start: Any, stop: Any) -> tuple[Any, Any]:
        """A window's missing ends leave out the points that are beyond the data."""
        if not len(beyond := self.fitted.cautions.beyond_the_data(self.expansion)):
            return start, stop
        axis, ends = self.grid.axes[0], np.delete(self.expansion.axes[0], beyond)[[0, -1]]
        first, last = ends.clip(axis[0], axis[-1]).tolist()
        return first if start is None else start, last if stop is None else stop

    def wraps(self, axes: tuple[Array, ...]) -> tuple[bool, ...]:
        """For each direction, whether the last of these positions is a neighbour of the first."""
        return tuple(
            goes_round(positions, self.expansion.period(axis))
            for axis, positions in enumerate(axes)
        )

    def family_size(self, across_curves: bool | None) -> int:
        """How many curves share the error rate."""
        is_shared = self.is_family if across_curves is None else across_curves
        return len(self.names) if is_shared else 1

    @property
    def is_linear(self) -> bool:
        """Whether the curves, as shown, are linear in the coefficients."""
        return self.scale.is_linear and self.mixture is None

    def bases(self, grid: Grid) -> list[Array]:
        """Each design column's, (G, k)."""
        expansion, cautions, axes = self.expansion, self.fitted.cautions, grid.axes
        if cautions.unreached and expansion.period(0) is None:  # its end stands for its whole cell
            axes = (axes[0].clip(*np.delete(expansion.axes[0], cautions.unreached)[[0, -1]]),)
        smoothers, evaluated = self.fitted.smoothing.smoothers, dict[int, Array]()
        for group in expansion.groups:
            of_group = [smoothers[column] for column in group.columns] if smoothers else []
            curves = partial(self._fitted_curves, group)
            bases = read_between(
                group.functions,
                expansion.axes,
                axes,
                self.derivative,
                curves,
                cautions.empty,
                of_group,
            )
            evaluated.update(zip(group.columns.tolist(), cycle(bases)))
        return [evaluated[column] for column in range(expansion.n_columns)]

    def _fitted_curves(self, group: Group) -> Array:
        """(2, columns, *shape): their values, and the bias that is tolerated in them."""
        expansion, covariance = self.expansion, self.fitted.covariances["bias_reduced"].matrix
        values = expansion.curves(self.fitted.theta)[group.columns]
        variances = expansion.variances(covariance)[group.columns]
        rounding = 1e-9 * np.abs(values).max(1, keepdims=True)
        tolerated = TOLERATED_BIAS * np.sqrt(variances.clip(min=0)) + rounding
        return np.reshape([values, tolerated], (2, len(values), *map(len, expansion.axes)))

    @property
    def is_tied_to_grid(self) -> bool:
        """Whether a covariate or the offset is known only at the grid's points."""
        offset = self.weights.offset
        return bool(self.weights.varying) or (offset is not None and offset.shape[1] > 1)

    def require_free_of_grid(self, action: str) -> None:
        if self.is_tied_to_grid:
            raise ValueError(
                f"A prediction whose covariates or offset vary along the grid cannot {action}."
            )
