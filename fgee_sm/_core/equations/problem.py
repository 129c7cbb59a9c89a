"""What is being fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..bases.expansion import Expansion
from ..bases.penalty import Penalty
from ..correlation.working import Correlation
from ..execution.blocks import Batch
from ..families import Response, is_discrete
from ..reductions import zero_unless
from .sampling_units import SamplingUnits


@dataclass(frozen=True)
class Pilot:
    """What the first look at a linear model's data found."""

    curves: Array  # (q, L), by least squares at each point
    has_gaps: Array  # (N,)


@dataclass(frozen=True)
class Problem:
    expansion: Expansion
    penalty: Penalty
    response: Response
    correlation: Correlation
    counts: Array  # (L,), the observed values at each grid point
    mean: float  # of the observed outcomes
    column_means: Array  # (q,), of the design
    gram: Array  # (q, q), the mean of x x'
    units: SamplingUnits
    scale: float | str = 1.0  # a number, "X2" or "pointwise"
    clips_outliers: bool = False  # whether the correlation is shielded from a few huge residuals
    terms: tuple[tuple[int, ...], ...] = ()  # design columns that may share a default smoothing
    pilot: Pilot | None = None
    precision: type = float  # inside a pass
    nominal_scale: float = 1.0  # of counts and proportions, until their residuals are known
    is_separated: bool = False  # whether the data show that before any fit

    @property
    def column_terms(self) -> Array:
        """(q,): numbers the columns that share a term and a basis, and so a default smoothing."""
        owners = {column: term for term in self.terms for column in term}
        numbers: dict[object, int] = {}
        keys = [(owners.get(r, r), basis) for r, basis in enumerate(self.expansion.functions)]
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    @property
    def n_observed(self) -> int:
        return int(self.counts.sum())

    @property
    def has_known_scale(self) -> bool:
        return is_discrete(self.response.family) and not isinstance(self.scale, str)

    def under_independence(self) -> Problem:
        scale = "X2" if self.scale == "pointwise" else self.scale
        return replace(self, correlation=self.correlation.under_independence(), scale=scale)

    def at(self, theta: Array) -> MeanModel:
        return MeanModel(
            self.expansion, self.response, self.expansion.curves(theta), self.precision
        )


@dataclass(frozen=True)
class MeanModel:
    """The mean at given coefficients: all that a pass needs to form residuals."""

    expansion: Expansion
    response: Response
    beta: Array  # (q, L)
    precision: type = float

    def standardise(self, batch: Batch, scale: float | Array = 1.0) -> tuple[Array, Array]:
        """w = (d mu / d eta) / sd and e = (y - mu) / sd, where sd^2 = scale v(mu) / weight.

        Each is (c, m, L), and zero at missing points.
        """
        eta = batch.covariates.predictor(self.beta.astype(self.precision), self.response.eta_factor)
        return weigh(batch, *self.response.standardise(eta, batch.outcome), scale)

    def deviance(self, batch: Batch) -> Array:
        """Each cluster's deviance, (c,)."""
        fitted = self.response.mean(batch.covariates.predictor(self.beta))
        units = self.response.unit_deviance(batch.outcome.astype(float), fitted)
        weighted = units if batch.weights is None else units * batch.weights
        return weighted.sum((1, 2), where=True if batch.observed is None else batch.observed)


def weigh(batch: Batch, w: Array, e: Array, scale: float | Array = 1.0) -> tuple[Array, Array]:
    """w and e times sqrt(weight / scale), and zero at missing points. It overwrites them."""
    observed = batch.observed
    if observed is not None:
        zero_unless(observed, e)
    if not w.flags.writeable:  # all ones
        w = np.ones(w.shape) if observed is None else observed.astype(float)
    elif observed is not None:
        zero_unless(observed, w)
    if batch.weights is not None or isinstance(scale, np.ndarray) or scale != 1:
        weights = 1.0 if batch.weights is None else np.fmax(batch.weights, 0.0)  # NaN is a gap
        root = np.sqrt(weights / scale).astype(w.dtype)
        w *= root
        e *= root
    return w, e
