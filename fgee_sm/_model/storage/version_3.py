"""From format 3, whose joint bands had one multiple for the whole grid. Its results keep them."""

from __future__ import annotations

from ..._core.equations.unit_information import roots
from ..._sections import Saved


def upgraded(content: Saved) -> Saved:
    if "curves" in content:
        return content | {"curves": content["curves"] | {"fit": _fit(content["curves"]["fit"])}}
    return content | ({"fit": _fit(content["fit"])} if "fit" in content else {})


def _fit(old: Saved) -> Saved:
    return old | {
        "covariances": {
            name: _covariance(covariance) for name, covariance in old["covariances"].items()
        },
        "notes": old["notes"] | {"empty": old["notes"].get("unreached", ())},
        "sign_flips": old["sign_flips"] and _sign_flips(old["sign_flips"]),
    }


def _covariance(old: Saved) -> Saved:
    return old | {"df_forms": old["df_forms"] and old["df_forms"] | {"one_multiple": True}}


def _sign_flips(old: Saved) -> Saved:
    shares = old["leverage"]["shares"]
    shares = shares | {"parts": tuple(map(_part, shares["parts"]))}
    return old | {"leverage": old["leverage"] | {"shares": shares}}


def _part(old: Saved) -> Saved:
    """It held the matrices themselves, unless their roots had fewer rows."""
    values = old["values"]
    is_root = values.shape[2] < values.shape[3]
    return {"units": old["units"], "roots": values if is_root else roots(values)}
