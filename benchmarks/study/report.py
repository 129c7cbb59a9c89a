"""The study's tables, and its targets."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from ..common import show
from .cells import Cell

_KEYS = ["N", "n", "true_longitudinal", "family", "method"]


def _published(path: Path, cells: list[Cell]) -> pd.DataFrame:
    """The paper's own figures for our cells."""
    values = pd.read_csv(path).groupby([*_KEYS, "measure"])["value"].first()
    measures = {
        "RMSE ratio": "rmse_ratio",
        "joint": "joint_coverage",
        "pointwise": "pointwise_coverage",
    }
    rows = {
        cell.name: {
            label: values.get((*cell.in_paper, measure), np.nan)
            for label, measure in measures.items()
        }
        for cell in cells
        if cell.in_paper
    }
    return pd.DataFrame(rows).T


def report(cells: list[Cell], replicates: dict[str, pd.DataFrame], tables: Path) -> None:
    means = pd.DataFrame({cell.name: replicates[cell.name].mean() for cell in cells}).T.rename_axis(
        "cell"
    )
    measures = ["paper joint", "paper rmse", "paper width", "paper seconds"]
    means = means.reindex(columns=means.columns.union(measures))  # hard cells have none
    group = pd.Series([cell.group for cell in cells], means.index)
    ours = pd.DataFrame(
        {
            "joint": means["ours joint"],
            "pointwise": means["ours pointwise"],
            "RMSE": means["ours rmse"],
            "recipe joint": means["paper joint"],
            **{
                f"{name} / recipe": means[f"ours {name.lower()}"] / means[f"paper {name.lower()}"]
                for name in ("RMSE", "width", "seconds")
            },
            "worst curve": means.filter(like="ours covers").min(axis=1),
            "null rejected": means.get("ours rejects"),
            "warned": means["ours warned"],
            "of skew": means["ours skewed"],
        }
    )
    for name in group.unique():
        show(
            f"The defaults in the {name} cells",
            ours[group == name].dropna(axis=1, how="all"),
            f"study_{name}",
        )

    if "initial rmse" in means:
        ratios = {
            name: (rows["paper rmse"] / rows["initial rmse"]).mean()
            for name, rows in replicates.items()
            if "initial rmse" in rows
        }
        recipe = pd.DataFrame(
            {
                "RMSE ratio": ratios,
                "joint": means["paper joint"],
                "pointwise": means["paper pointwise"],
            }
        )
        recipe = recipe.loc[group.index[group != "hard"]]
        if tables.exists():
            recipe = recipe.join(_published(tables, cells), rsuffix=" in paper").sort_index(axis=1)
        show("The paper's recipe; RMSE is relative to the initial fit's", recipe, "study_recipe", 2)
    _targets(ours[group == "main"], ours[group == "hard"])


def _targets(main: pd.DataFrame, hard: pd.DataFrame) -> None:
    def span(values: pd.Series) -> str:
        return f"{values.min():.3f} to {values.max():.3f}"

    print("\nAgainst the targets")
    if len(main):
        inside = (main["joint"].round(10) >= 0.93).sum()
        print(f"joint coverage of at least 0.93 (33 of 36 cells): {inside} of {len(main)}")
        print(f"joint coverage: {span(main['joint'])}; pointwise: {span(main['pointwise'])}")
        for name, value in np.exp(np.log(main.filter(like="/ recipe")).mean()).items():
            print(f"{name}, geometric mean{' (at most 1.15)' * ('width' in name)}: {value:.3f}")
    if len(hard):
        print(f"hard cells, joint coverage (at least 0.92): {span(hard['joint'])}")
        print(f"hard cells, null curve rejected (at most 0.07): {span(hard['null rejected'])}")
