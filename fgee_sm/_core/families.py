"""Families: two that statsmodels lacks, and fast standardised residuals for all."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from .._common import Array

_EPSILON = float(np.finfo(float).eps)


class NegativeBinomial(families.NegativeBinomial):
    """Counts with variance ``mu + alpha mu**2``, where the fit estimates `alpha`.

    The estimate makes the Pearson statistic equal its degrees of freedom, and is found in
    ``results.family.alpha``. To fix `alpha`, use the statsmodels family of the same name.

    Parameters
    ----------
    link : statsmodels link, optional
        The default is the log.
    """

    def __init__(self, link: links.Link | None = None) -> None:
        # Not the parent's constructor: in statsmodels 0.14 it reads this one's defaults.
        self.alpha = 0.5
        variance = families.varfuncs.NegativeBinomial(alpha=self.alpha)
        families.Family.__init__(self, link or links.Log(), variance)

    def __repr__(self) -> str:
        return f"NegativeBinomial(link={type(self.link).__name__}(), alpha={self.alpha:.4g})"


class Beta(families.Binomial):
    """Continuous proportions with variance ``mu (1 - mu) / (1 + precision)``.

    Only the mean and the variance are used, so exact zeros and ones are allowed. The fit
    estimates the scale, and ``precision = 1 / results.scale - 1``.

    Parameters
    ----------
    link : statsmodels link, optional
        The default is the logit.
    """

    def __init__(self, link: links.Link | None = None) -> None:
        super().__init__(link)

    def __repr__(self) -> str:
        return f"Beta(link={type(self.link).__name__}())"


def with_alpha(family: NegativeBinomial, alpha: float) -> NegativeBinomial:
    family = copy.copy(family)
    family.alpha, family.variance = alpha, families.varfuncs.NegativeBinomial(alpha=alpha)
    return family


def is_binomial(family: families.Family) -> bool:
    return isinstance(family, families.Binomial) and not isinstance(family, Beta)


def same_state(first: object, second: object) -> bool:
    """Whether two links, or two variance functions, are of one type and have the same settings."""
    if type(first) is not type(second) or not hasattr(first, "__dict__"):
        return False
    one, other = ({k: v for k, v in vars(x).items() if k != "__doc__"} for x in (first, second))
    return one.keys() == other.keys() and all(np.array_equal(one[k], other[k]) for k in one)


def has_own_variance(family: families.Family) -> bool:
    """Whether the user has put another variance function in the place of the family's."""
    if isinstance(family, families.Binomial):  # whatever trial counts an earlier GLM left in it
        return type(family.variance) is not families.varfuncs.Binomial
    if isinstance(family, families.NegativeBinomial):
        return not same_state(family.variance, families.varfuncs.NegativeBinomial(family.alpha))
    if isinstance(family, families.Tweedie):
        return not same_state(family.variance, families.varfuncs.Power(family.var_power))
    return not same_state(family.variance, getattr(type(family), "variance", None))


def is_discrete(family: families.Family) -> bool:
    """Whether the scale is 1 unless the user says otherwise."""
    discrete = (families.Binomial, families.Poisson, families.NegativeBinomial)
    return isinstance(family, discrete) and not isinstance(family, Beta)


@dataclass(frozen=True)
class Support:
    low: float = -np.inf
    high: float = np.inf
    includes_low: bool = True

    def excludes(self, values: Any) -> Any:
        below = values < self.low if self.includes_low else values <= self.low
        return below | (values > self.high)

    def describe(self) -> str:
        if self.high < np.inf:
            return f"between {self.low:g} and {self.high:g}"
        return f"{'at least' if self.includes_low else 'above'} {self.low:g}"


def support(family: families.Family) -> Support:
    if isinstance(family, families.Binomial):
        return Support(0, 1)
    if isinstance(family, families.Gamma | families.InverseGaussian):
        return Support(0, includes_low=False)
    if isinstance(family, families.Tweedie) and family.var_power > 0:
        return Support(0, includes_low=family.var_power < 2)
    if isinstance(family, families.Poisson | families.NegativeBinomial):
        return Support(0)
    return Support()


# Each takes a multiple of eta, which it may overwrite, and y. It returns w and e.
# A w of all ones takes no memory, and cannot be written to.


def _identity(eta: Array, y: Array) -> tuple[Array, Array]:
    return np.broadcast_to(1.0, eta.shape), np.subtract(y, eta, out=eta)


def _logit(half_eta: Array, y: Array) -> tuple[Array, Array]:
    # With u = exp(eta / 2): 1 / w = u + 1 / u, and e = y / w - u.
    u = np.exp(half_eta, out=half_eta)
    w = np.divide(1.0, u)
    if u.dtype == float:
        w += u
        e = np.multiply(y, w)
        e -= u
    else:  # as y / u + (y - 1) u, in which nothing cancels
        y = y.astype(u.dtype)
        e = np.multiply(y, w)
        w += u
        y -= 1
        y *= u
        e += y
    return np.divide(1.0, w, out=w), e


def _poisson_log(half_eta: Array, y: Array) -> tuple[Array, Array]:
    w = np.exp(half_eta, out=half_eta)
    e = np.divide(y, w, dtype=w.dtype)
    e -= w
    return w, e


def _gamma_log(minus_eta: Array, y: Array) -> tuple[Array, Array]:
    e = np.exp(minus_eta, out=minus_eta)
    e *= y
    e -= 1
    return np.broadcast_to(1.0, e.shape), e


# By exact type: upstream, Probit is a subclass of Logit and Identity one of Power.
_FUSED: dict[tuple[type, type], tuple[float, Callable[[Array, Array], tuple[Array, Array]]]] = {
    (families.Gaussian, links.Identity): (1.0, _identity),
    (families.Binomial, links.Logit): (0.5, _logit),
    (Beta, links.Logit): (0.5, _logit),
    (families.Poisson, links.Log): (0.5, _poisson_log),
    (families.Gamma, links.Log): (-1.0, _gamma_log),
}


class Response:
    """w = (d mu / d eta) / sqrt(v) and e = (y - mu) / sqrt(v) for a family."""

    def __init__(self, family: families.Family) -> None:
        self.family = family
        self.support = support(family)
        self._is_stock = not has_own_variance(family)
        is_plain = self._is_stock and not any(map(callable, vars(family.link).values()))
        pair = (type(family), type(family.link))
        self.is_linear = is_plain and pair == (families.Gaussian, links.Identity)
        fused = _FUSED.get(pair) if is_plain else None
        self.has_single = fused is not None and fused[1] in (_logit, _poisson_log)
        self.eta_factor, self.standardise = fused or (1.0, self.standardise_through_family)

    @property
    def can_separate(self) -> bool:
        """Whether the link sends a value that outcomes can take to infinity."""
        at_zero = self.support.low == 0 and self.support.includes_low
        return at_zero and isinstance(self.family.link, links.Logit | links.Log)

    def mean(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.reshape(self.family.link.inverse(eta.ravel()), eta.shape)

    def slope(self, eta: Array) -> Array:
        return np.reshape(self.family.link.inverse_deriv(eta.ravel()), eta.shape)

    def link(self, mean: Array) -> Array:
        return np.reshape(self.family.link(mean.ravel()), mean.shape)

    def variance(self, mean: Array) -> Array:
        if self._is_stock and type(self.family) in (families.Binomial, Beta):
            # Not the family's own, whose trial counts an earlier GLM may have overwritten.
            return np.maximum(mean * (1 - mean), _EPSILON)
        return np.reshape(self.family.variance(mean.ravel()), mean.shape)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        family = self.family
        if isinstance(family, families.Binomial):
            family = families.Binomial()  # for the same reason
        return np.reshape(family.resid_dev(y.ravel(), mean.ravel()) ** 2, mean.shape)

    def standardise_through_family(self, eta: Array, y: Array) -> tuple[Array, Array]:
        mean = self.mean(eta)
        deviation = np.sqrt(self.variance(mean), dtype=float)
        deviation[self.support.excludes(mean)] = np.nan
        return self.slope(eta) / deviation, (y - mean) / deviation
