"""One model under several working correlations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._report.wording import describe_correlation, structure_name
from .._storage.upstream import detached

if TYPE_CHECKING:
    from .model import FunctionalGEE


def compare(model: FunctionalGEE, cov_structs: Any, fit_arguments: dict[str, Any]) -> pd.DataFrame:
    if not isinstance(cov_structs, Mapping | list | tuple) or not cov_structs:
        raise TypeError(f"cov_structs must be a list or a dict of structures; got {cov_structs!r}.")
    pairs = (
        cov_structs.items()
        if isinstance(cov_structs, Mapping)
        else [(None, s) for s in cov_structs]
    )
    labels, rows, widths = [], [], []
    for label, cov_struct in pairs:
        spec = replace(model._spec, cov_struct=detached(cov_struct), update_dep=True)
        results = model._from_parts(spec, model._sample).fit(**fit_arguments)
        (qic, qicu), edf = results.qic(), results.edf.sum()
        bands = results.bands()
        widths.append((bands["joint_upper"] - bands["joint_lower"]).groupby(bands["term"]).mean())
        described = describe_correlation(spec, results._fitted)
        labels.append(structure_name(spec.structure) if label is None else label)
        rows.append(
            {
                "QIC": qic,
                "QICu": qicu,
                "CIC": (qic - qicu) / 2 + edf,
                "band_width": np.exp(np.log(widths[-1] / widths[0]).mean()),
                "edf": edf,
                "converged": results.converged,
                "estimates": "; ".join(text for _, _, text in described if text),
            }
        )
    return pd.DataFrame(rows, pd.Index(labels, name="cov_struct"))
