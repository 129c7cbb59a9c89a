"""The default smoothing. The manual's page on the method states it.

Each curve is judged in the basis that makes both its information and its penalty diagonal, where
smoothing merely shrinks each coefficient, so that trying a value costs no solve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._bases.penalty import Penalty
from .._common import Array
from .reml import Linearised

_LEAST_EDF = 8
_BEYOND_NOISE = 2.65  # in standard errors of what smoothing removes
_TOLERATED_BIAS = 0.3  # in standard errors of the curve

# Relative to the value at which penalty and information balance.
_CANDIDATES = np.exp(np.linspace(-18, 18, 91))
_LOGS = np.log(_CANDIDATES)


@dataclass(frozen=True)
class Spectrum:
    """One unsmoothed curve, as coefficients that lambda shrinks by 1 / (1 + lambda roughness)."""

    functions: Array  # (L, k)
    roughness: Array  # (k,)
    values: Array  # (k,)
    variances: Array  # (k,)

    @property
    def kept(self) -> Array:
        """(candidates, k)"""
        return 1 / (1 + _CANDIDATES[:, None] * self.roughness)

    def likelihood(self) -> tuple[Array, Array]:
        """Under the penalty as a prior: twice the negative log likelihood, and the edf."""
        rough = self.roughness > 0
        variances = self.variances[rough]
        noise_to_signal = _CANDIDATES[:, None] * self.roughness[rough] * variances
        noise_to_signal /= np.median(variances)
        total = variances * (1 + 1 / noise_to_signal)
        criterion = (np.log(total) + self.values[rough] ** 2 / total).sum(1)
        return criterion, (~rough).sum() + (1 / (1 + noise_to_signal)).sum(1)

    def likeliest_edf(self) -> float:
        criterion, edf = self.likelihood()
        best = int(criterion[1:-1].argmin()) + 1
        before, at, after = criterion[best - 1 : best + 2]
        shift = np.clip((before - after) / max(2 * (before - 2 * at + after), 1e-12), -1, 1)
        return float(np.interp(best + shift, np.arange(len(edf)), edf))

    def enough_edf(self, edf: float) -> float:
        """`edf`, raised if what smoothing removes there is somewhere clearly signal."""
        kept, squares = 1 / (1 + self.smoothing(edf) * self.roughness), self.functions**2
        removed = np.abs(self.functions @ ((1 - kept) * self.values))
        allowed = _BEYOND_NOISE * np.sqrt(squares @ ((1 - kept) ** 2 * self.variances))
        allowed += _TOLERATED_BIAS * np.sqrt(squares @ (kept**2 * self.variances))
        excess = (removed / allowed.clip(min=1e-300)).max()
        return edf if excess <= 1 else float(min(edf * excess**2, len(self.values) - 0.1))

    def smoothing(self, edf: float | Array) -> Array:
        return np.exp(np.interp(-np.asarray(edf), -self.kept.sum(1), _LOGS))


def spectra(
    model: Linearised, penalty: Penalty, noise: Array | float
) -> tuple[dict[int, Spectrum], Array]:
    """Those of the penalised centred curves, and the unit (q,) of their smoothing parameters.

    `noise` is the working model's dispersion, or deviations (U, p) of the units' own scores.
    """
    expansion, back = penalty.expansion, penalty.uncentring.T
    balance = penalty.balance(model.information)
    information = expansion.recode_both(back, model.information)
    theta, score = (
        expansion.recode(penalty.centring, model.theta),
        expansion.recode(back, model.score),
    )
    deviations = expansion.recode(back, noise) if isinstance(noise, np.ndarray) else None
    found = {}
    for column in np.flatnonzero(balance > 0).tolist():
        part, group = expansion.slices[column], expansion.column_groups[column]
        own = information[part, part]
        try:
            shares, vectors = linalg.eigh(own, own + balance[column] * group.penalty)
        except linalg.LinAlgError:  # the data do not determine this curve, as the step will say
            continue
        seen = shares > 1e-9
        shares, vectors = shares[seen], vectors[:, seen] / np.sqrt(shares[seen])
        roughness = np.where(shares < 1 - 1e-13, 1 / shares - 1, 0)
        free = slice(max(len(shares) - len(own) + len(group.root), 0), None)
        roughness[free] = 0
        variances = np.full(len(shares), 0.0 if deviations is not None else noise)
        if deviations is not None:
            # Any rotation of the unpenalised functions would do, so take the uncorrelated one.
            moves = deviations[:, part] @ vectors[:, free]
            vectors[:, free] = vectors[:, free] @ np.linalg.eigh(moves.T @ moves)[1]
            variances = ((deviations[:, part] @ vectors) ** 2).sum(0)
        values = (own @ theta[part] + score[part]) @ vectors
        if roughness.any():
            floor = max(1e-20 * float(values @ values), 1e-100)
            found[column] = Spectrum(
                group.matrix @ vectors, roughness, values, variances.clip(min=floor)
            )
    return found, balance


def starting_smoothing(model: Linearised, penalty: Penalty, dispersion: float) -> Array:
    """For an initial fit that only starts the step: each curve's likeliest, by itself."""
    found, smoothing = spectra(model, penalty, dispersion)
    for column, spectrum in found.items():
        smoothing[column] *= spectrum.smoothing(spectrum.likeliest_edf())
    return smoothing


def automatic_smoothing(
    model: Linearised, penalty: Penalty, deviations: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The smoothing parameters (q,), and each curve's criterion as its parameter moves."""
    found, smoothing = spectra(model, penalty, deviations)
    groups = penalty.expansion.column_groups
    candidates, criteria = np.zeros((2, len(smoothing), len(_CANDIDATES)))
    level_edf: dict[int, float] = {}  # for each basis, that of its first curve
    for column, spectrum in found.items():
        least = level_edf.get(id(groups[column]), min(_LEAST_EDF, 0.8 * len(spectrum.values)))
        edf = spectrum.enough_edf(max(spectrum.likeliest_edf(), least))
        level_edf.setdefault(id(groups[column]), edf)
        criteria[column], edfs = spectrum.likelihood()
        candidates[column] = smoothing[column] * spectrum.smoothing(edfs)
        smoothing[column] *= spectrum.smoothing(edf)
    return smoothing, (candidates[:, ::3], criteria[:, ::3])
