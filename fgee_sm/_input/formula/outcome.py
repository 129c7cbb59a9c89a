"""The left side of a formula."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

from ..._common import Array, warn
from ..columns import reading
from ..columns.grid import check_same_steps
from ..columns.lookup import Curve
from ..columns.row_arguments import Rows
from ..data.assembly import check_outcome_shape
from . import parsing
from .name_lookup import FoundNames, check_operands, find_names
from .parsing import Parsed

_STATEFUL = {"center", "standardize", "scale"}
_MASKS = re.compile(r"\b(nan|NaN|NA|None|ma)\b")  # an expression that means to leave points out


@dataclass(frozen=True)
class Outcome:
    curve: Curve
    trials: Array | None = None  # behind each proportion, if successes and failures were given


def read_outcome(
    parsed: Parsed, rows: Rows, scope: Mapping[str, Any], is_binomial: bool
) -> Outcome:
    found = find_names(parsed.left, rows, scope)
    check_operands(parsed.left, found)
    what = f"The outcome {parsed.outcome}"
    parts = [_read_part(code, found) for code in parsed.left]
    parts = [check_outcome_shape(part, len(rows.frame), what, "the data") for part in parts]
    first = next(iter(found.curves.values()), Curve(None))
    trials = None
    if len(parts) == 1:
        values = parts[0]
    elif is_binomial and _are_counts(parsed, parts):
        values, trials = proportions(parsed.left, parts, rows)
    else:
        values = _side_by_side(parsed, parts, is_binomial)
    if len(parts) == 1 or trials is not None:
        for name, curve in list(found.curves.items())[1:]:
            check_same_steps(curve.grid, first.grid, f"The outcome's {name!r}")
    if first.values is not None and first.values.shape[1:] == values.shape[1:]:
        return Outcome(replace(first, values=values), trials)
    if len(parts) > 1 and trials is None and not found.curves:
        return Outcome(Curve(values, source=reading.describe_columns(parsed.left)))
    return Outcome(Curve(values), trials)


def _read_part(code: str, found: FoundNames) -> Any:
    name, _ = parsing.factor_variable(code)
    if name in found.curves:
        return found.curves[name].values
    namespace = {**found.scope, **{name: curve.values for name, curve in found.curves.items()}}
    used = parsing.variables([code])
    if any(reading.is_out_of_core(namespace.get(name)) for name in used):
        raise ValueError(f"{code} cannot be computed on an outcome that is not in memory.")
    for function in _STATEFUL.intersection(used).difference(namespace, found.columns):
        raise ValueError(
            f"{function}() cannot be used on the outcome, where it could mean each curve, each "
            "grid point or all values. Write what is meant, as in I((Y - np.nanmean(Y)) / "
            "np.nanstd(Y))."
        )
    as_text = parsing.usage([code]).as_text
    for label in found.columns.keys() & used.keys():
        values = found.columns[label]
        if not (label != name and label in as_text and reading.is_text(values)):
            values = reading.numbers(values, f"The outcome {label!r}")
        namespace[label] = np.asarray(values)[:, None]
    part = namespace[name] if name in namespace else _transformed(code, namespace)
    if not getattr(part, "shape", ()):
        raise ValueError(f"The outcome {code!r} matches no column or array.")
    return part


def _transformed(code: str, namespace: dict[str, Any]) -> Array:
    # Narrow integers would overflow, or lose digits in np.log.
    widened = {
        name: v.astype(float) if isinstance(v, np.ndarray) and v.dtype.kind in "iu" else v
        for name, v in namespace.items()
    }
    values = reading.array(parsing.evaluate(code, parsing.with_truth_values(widened, [code])), code)
    absent = np.zeros((), bool)
    for name in parsing.variables([code]):
        source = widened.get(name)
        if isinstance(source, np.ndarray) and source.shape in (
            values.shape,
            (*values.shape[:1], 1),
        ):
            absent = absent | pd.isna(source)
    if not parsing.usage([code]).with_gaps and absent.any() and absent.ndim == values.ndim:
        values = np.where(absent, np.nan, values)  # a comparison would turn a gap into False
    if values.dtype.kind == "f" and not _MASKS.search(code):
        lost = np.isnan(values)
        if lost.any() and (count := int((lost & ~absent).sum())):
            warn(
                f"The outcome {code} is undefined (NaN) at {count} points that the data have, "
                "which are therefore left out. That biases the fit if it depends on their values, "
                "as with the log of negative ones. A link, as in Gaussian(links.Log()), needs no "
                "transform.",
                ValueWarning,
            )
    return values


def _are_counts(parsed: Parsed, parts: list[Any]) -> bool:
    """Whether two parts are successes and failures, and not stretches of one binary curve."""
    if len(parts) != 2 or (parts[0].shape != parts[1].shape and parts[1].shape[1] != 1):
        return False
    first, second = (reading.array(part, parsed.outcome).astype(float) for part in parts)
    if (first > 1).any() or (second > 1).any():
        return True
    are_numbered = len({re.sub(r"-?\d+", "", code) for code in parsed.left}) == 1
    if parsed.is_bound or are_numbered or first.shape != second.shape:
        return parsed.is_bound
    # Were these counts, two trials would sometimes both succeed or both fail.
    if (first + second > 1).any() or (first % 1 > 0).any():
        warn(
            f"No value of {parsed.outcome} is above 1, so these are read side by side, as one "
            f"curve. For successes and failures, write cbind({', '.join(parsed.left)}).",
            SpecificationWarning,
        )
        return False
    return True


def proportions(codes: tuple[str, ...], parts: list[Any], rows: Rows) -> tuple[Array, Array]:
    counts = [
        reading.array(part, code).astype(float) for part, code in zip(parts, codes, strict=True)
    ]
    for code, values in zip(codes, counts, strict=True):
        bad = ((values < 0) | np.isinf(values)).reshape(len(values), -1).any(1)
        if rows.chosen is not None:
            bad &= rows.chosen
        if bad.any():
            raise ValueError(
                f"Successes and failures must be finite and not negative, but {code} is not in "
                f"row {rows.label(int(bad.argmax()))!r}."
            )
    trials = counts[0] + counts[1]
    # A point without trials has no weight, so any proportion will do.
    return counts[0] / np.where(trials == 0, 1, trials), trials


def _side_by_side(parsed: Parsed, parts: list[Any], is_binomial: bool) -> Any:
    if not parsed.is_bound and any(part.shape[1] > 1 for part in parts):
        warn(
            f"The outcome {parsed.outcome} puts these end to end, as one curve of "
            f"{sum(part.shape[1] for part in parts)} points. To add them, write "
            f"I({parsed.outcome}); to confirm it, np.hstack([{', '.join(parsed.left)}])."
            + ("" if is_binomial else " Successes and failures need family=Binomial()."),
            SpecificationWarning,
        )
    elif parsed.is_bound and not is_binomial and _could_be_counts(parts):
        warn(
            f"The outcome puts {' and '.join(parsed.left)} end to end, as one curve. Successes and "
            f"failures need family=Binomial(); else confirm it, with "
            f"np.hstack([{', '.join(parsed.left)}]).",
            SpecificationWarning,
        )
    return np.hstack(parts)


def _could_be_counts(parts: list[Any]) -> bool:
    if len(parts) != 2 or parts[0].shape != parts[1].shape:
        return False
    values = np.asarray(np.hstack(parts), float)
    return not ((values < 0) | (np.abs(values - values.round()) > 0)).any()
