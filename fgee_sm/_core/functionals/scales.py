"""The scales on which curves are reported."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from statsmodels.genmod.families import Binomial, Family, links

from ..._common import Array
from ..families import is_discrete

# What each ratio is a ratio of.
BASELINES = {"Odds ratio": "Odds", "Rate ratio": "Rate", "Risk ratio": "Risk", "Mean ratio": "Mean"}


def _ratio_label(link_name: str, family: Family | None) -> str:
    if link_name != "log" or family is None:
        return "Odds ratio" if link_name == "logit" else "Ratio"
    if isinstance(family, Binomial):
        return "Risk ratio"
    return "Rate ratio" if is_discrete(family) else "Mean ratio"


@dataclass(frozen=True)
class Scale:
    label: str
    link: links.Link | None = None  # whose inverse is applied
    null: float | None = 0.0
    exp_label: str = "Ratio"
    link_name: str = ""  # of the model's link, unless that is the identity or has been undone
    is_mean: bool = False  # whether the curves are means, which are compared with each other

    @classmethod
    def of_link(cls, link: links.Link, kind: str, family: Family | None = None) -> Scale:
        name = type(link).__name__.lower()
        if name == "identity":
            return cls(kind)
        return cls(f"{kind} ({name} scale)", exp_label=_ratio_label(name, family), link_name=name)

    @classmethod
    def of_means(cls, family: Family, which: str) -> Scale:
        link = family.link
        if which == "mean" and not isinstance(link, links.Identity):
            return cls("Mean", link, None, _ratio_label("log", family), is_mean=True)
        return replace(cls.of_link(link, "Mean", family), is_mean=True)

    def of_differences(self) -> Scale:
        if not self.is_linear:
            return Scale("Difference of means" if self.null is None else "Difference of ratios")
        label = f"Difference ({self.link_name} scale)" if self.link_name else "Difference"
        return replace(self, label=label, is_mean=False)

    def of_ratios(self) -> Scale:
        of_means = "Mean ratio" if self.is_linear else self.exp_label
        return Scale(of_means if self.is_mean else "Ratio", links.Log(), 1.0)

    def about(self, outcome: str) -> str:
        """The label with the outcome's name, as in "Difference in Y (log scale)"."""
        if not outcome:
            return self.label
        head, bracket, rest = self.label.partition(" (")
        if self.null is None and self.link is not None:
            bracket, rest = " (", "response scale)"
        if head == "Difference of means":
            return f"Difference in mean {outcome}"
        if head == "Difference" or head.startswith("Difference from"):
            return f"Difference in {outcome}{head.removeprefix('Difference')}{bracket}{rest}"
        word = "of" if self.is_mean or head == "Derivative" else "for"
        return f"{head} {word} {outcome}{bracket}{rest}"

    @property
    def is_linear(self) -> bool:
        return self.link is None

    def exponentiated(self) -> Scale:
        of_means = {"logit": "Odds", "log": "Geometric mean"}.get(self.link_name, "exp(mean)")
        return Scale(of_means if self.is_mean else self.exp_label, links.Log(), 1.0)

    def value(self, eta: Array) -> Array:
        if self.link is None:
            return eta
        with np.errstate(all="ignore"):
            return np.reshape(self.link.inverse(eta.ravel()), eta.shape)

    def to_link(self, value: Array) -> Array:
        if self.link is None:
            return value
        with np.errstate(all="ignore"):
            if type(self.link) is links.Log:  # its own stops at machine epsilon
                return np.log(value.clip(min=np.finfo(float).tiny))
            return np.reshape(self.link(value.ravel()), value.shape)

    def slope(self, eta: Array) -> Array:
        if self.link is None:
            return np.ones(eta.shape)
        with np.errstate(all="ignore"):
            return np.reshape(self.link.inverse_deriv(eta.ravel()), eta.shape)

    def se(self, eta: Array, se: Array) -> Array:
        with np.errstate(all="ignore"):
            return se * np.abs(self.slope(eta))

    def interval(self, eta: Array, half_width: Array) -> tuple[Array, Array]:
        low, high = eta - half_width, eta + half_width
        if isinstance(self.link, links.Power) and self.link.power != 1:
            low = np.where(eta > 0, low.clip(min=0), low)  # past zero the inverse turns back
        ends = self.value(low), self.value(high)
        return np.minimum(*ends), np.maximum(*ends)
