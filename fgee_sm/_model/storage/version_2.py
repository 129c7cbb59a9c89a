"""From format 2, whose default bands had other rules. Its results keep them."""

from __future__ import annotations

import numpy as np

from ..._sections import Saved


def upgraded(content: Saved) -> Saved:
    if "curves" in content:
        return content | {"curves": content["curves"] | {"fit": _fit(content["curves"]["fit"])}}
    surfaces = tuple(
        surface | {"crossed": ":" in surface["name"]} for surface in content["model"]["surfaces"]
    )
    content = content | {"model": content["model"] | {"surfaces": surfaces}}
    return content | ({"fit": _fit(content["fit"])} if "fit" in content else {})


def _fit(old: Saved) -> Saved:
    new = {key: value for key, value in old.items() if key != "influence"}
    none = np.zeros_like(old["notes"]["too_coarse"])
    return new | {
        "covariances": {
            name: _covariance(covariance) for name, covariance in old["covariances"].items()
        },
        "notes": old["notes"] | dict.fromkeys(["skewed", "partly_one_cluster"], none),
        "sign_flips": None,
    }


def _covariance(old: Saved) -> Saved:
    earlier = {key: old[key] for key in ("pooled", "combined_df")}
    kept = {key: old[key] for key in ("matrix", "df")}
    return kept | {"df_forms": None, "bias": None, "earlier_bands": earlier}
