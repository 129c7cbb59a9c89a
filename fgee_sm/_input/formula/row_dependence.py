"""Terms whose value in one row depends on the other rows, such as I(x - x.mean()).

On new rows they would silently be other terms than those that were fitted.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import Array, warn
from .parsing import is_pointwise, variables
from .sample import take

Columns = dict[str, pd.Series | Array]

_SAMPLED, _PROBED = 512, 48


def find_contextual(info: patsy.DesignInfo, data: Columns) -> dict[str, dict[str, int]]:
    """For each such factor, a fingerprint of each variable that it uses."""
    found = {}
    for factor, details in info.factor_infos.items():
        if is_pointwise(factor.code):
            continue
        used = {name: data[name] for name in variables([factor.code]) if name in data}
        if used and _depends_on_rows(details, used):
            found[factor.code] = {name: _fingerprint(values) for name, values in used.items()}
    return found


def check_same_context(contextual: dict[str, dict[str, int]], data: Columns) -> None:
    for code, fingerprints in contextual.items():
        if all(_fingerprint(data[name]) == expected for name, expected in fingerprints.items()):
            continue
        message = (
            f"The term {code} depends on all the rows that it is computed from, so on these data "
            "it may not mean what it did in the fit. Fit with center(x) or standardize(x), which "
            "remember the fit's values, or compute it as a column beforehand."
        )
        if "groupby" not in code:
            raise ValueError(message)
        warn(message, ValueWarning)  # it is still right for whole groups


def _fingerprint(values: pd.Series | Array) -> int:
    """The same for the same values in any order."""
    plain = np.asarray(values)
    return int(
        pd.util.hash_array(plain.astype(float) if plain.dtype.kind in "biuf" else plain).sum()
    )


def _depends_on_rows(details: patsy.FactorInfo, data: Columns) -> bool:
    """Tries the rows at either extreme of each variable, whose statistics are not the whole's."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        whole = _evaluate(details, data)
        sampled = np.arange(0, len(whole), max(1, len(whole) // _SAMPLED))
        size = int(np.clip(len(sampled) // 3, 1, _PROBED))
        for values in data.values():
            ranks = pd.factorize(take(values, sampled), sort=True)[0]
            order = sampled[np.argsort(ranks, kind="stable")]
            for rows in (order[:size], order[-size:]):
                try:
                    part = _evaluate(details, {name: take(v, rows) for name, v in data.items()})
                except Exception:  # whatever the user's function raises, as qcut does on ties
                    return True
                if not _agree(part, whole[rows]):
                    return True
    return False


def _evaluate(details: patsy.FactorInfo, data: Columns) -> Array:
    result = details.factor.eval(details.state, data)
    return np.asarray(result.data if hasattr(result, "contrast") else result)  # unwraps C()


def _agree(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        return bool(np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True))
    known = pd.notna(first)
    return bool((known == pd.notna(second)).all() and (first[known] == second[known]).all())
