"""The scales on which curves are reported."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from statsmodels.genmod.families import links

from .._common import Array


@dataclass(frozen=True)
class Scale:
    label: str
    link: links.Link | None = None  # whose inverse is applied
    null: float | None = 0.0
    exp_label: str = "Ratio"

    @classmethod
    def of_link(cls, link: links.Link, kind: str) -> Scale:
        name = type(link).__name__.lower()
        label = kind if name == "identity" else f"{kind} ({name} scale)"
        return cls(label, exp_label={"logit": "Odds ratio", "log": "Rate ratio"}.get(name, "Ratio"))

    @property
    def is_linear(self) -> bool:
        return self.link is None

    def exponentiated(self) -> Scale:
        return Scale(self.exp_label, links.Log(), 1.0)

    def value(self, eta: Array) -> Array:
        if self.link is None:
            return eta
        with np.errstate(all="ignore"):
            return np.reshape(self.link.inverse(eta.ravel()), eta.shape)

    def se(self, eta: Array, se: Array) -> Array:
        if self.link is None:
            return se
        with np.errstate(all="ignore"):
            return se * np.abs(self.link.inverse_deriv(eta.ravel())).reshape(eta.shape)

    def interval(self, eta: Array, half_width: Array) -> tuple[Array, Array]:
        low, high = eta - half_width, eta + half_width
        if isinstance(self.link, links.Power) and self.link.power != 1:
            low = np.where(eta > 0, low.clip(min=0), low)  # past zero the inverse turns back
        ends = self.value(low), self.value(high)
        return np.minimum(*ends), np.maximum(*ends)
