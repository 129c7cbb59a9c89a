"""Which constants move a default band when halved or doubled: python -m benchmarks.constants."""

from __future__ import annotations

import argparse
import ast
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from tqdm import tqdm

import fgee_sm
from fgee_sm import Kronecker

from .common import show

_MOVED = 0.05
_CURVES = 6  # of a cluster
_FAMILIES = {"gaussian": families.Gaussian, "poisson": families.Poisson}


@dataclass(frozen=True)
class Study:
    """An effect with a narrow peak, and smooth noise in clusters and in curves."""

    family: str = "gaussian"
    n_clusters: int = 16
    n_points: int = 30
    level: float = 0.0
    effect: float = 1.5
    white: float = 1.0  # the size of a Gaussian outcome's own noise
    gaps: float = 0.0
    is_ragged: bool = False
    outlier: float = 0.0
    formula: str = "y ~ x"
    grid: Any = None
    cov_struct: Any = None
    scale: str | None = None

    @cached_property
    def data(self) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        rng, ids = np.random.default_rng(0), np.arange(self.n_clusters).repeat(_CURVES)
        x, z, s = (
            np.arange(len(ids)) % 2,
            rng.normal(size=len(ids)),
            np.linspace(0, 1, self.n_points),
        )
        waves = np.cos(np.pi * np.outer(np.arange(8), s)) / np.arange(1, 9)[:, None]
        eta = 0.3 * rng.normal(size=(len(ids), 8)) @ waves + 0.2 * np.sin(z)[:, None] + self.level
        eta += 0.5 * rng.normal(size=(self.n_clusters, 8))[ids] @ (waves * s)
        eta += self.effect * np.outer(x, np.exp(-(((s - 0.4) / 0.04) ** 2)))
        u = rng.normal(size=eta.shape)
        eta += 0.2 * np.roll(u, 2, 1) * self.white
        y = {
            "gaussian": eta + rng.normal(size=eta.shape) * self.white * (0.02 + 0.7 * s),
            "poisson": rng.poisson(np.exp(eta)),
            "binomial": rng.logistic(size=eta.shape) < eta,
            "separated": (rng.logistic(size=eta.shape) < eta) * x[:, None],
        }[self.family].astype(float)
        y[0, 3] += self.outlier
        y[rng.random(y.shape) < self.gaps] = np.nan
        if self.is_ragged:
            y[s > rng.uniform(0.5, 1.05, self.n_clusters)[ids, None]] = np.nan
        return pd.DataFrame({"id": ids, "x": x, "z": z}), {"y": y, "u": u}

    def bands(self) -> np.ndarray:
        """(2, n): the limits of the pointwise and joint bands, on and between the points."""
        (data, curves), family = self.data, _FAMILIES.get(self.family, families.Binomial)()
        options = {"family": family, "grid": self.grid, "cov_struct": self.cov_struct}
        model = fgee_sm.fgee(self.formula, "id", data, curves=curves, **options)
        results = model.fit(scale=self.scale, n_jobs=1, progress=False)
        points = np.asarray(model.grid)
        bands = results.bands(grid=np.union1d(points, (points[1:] + points[:-1]) / 2))
        return bands[["lower", "joint_lower", "upper", "joint_upper"]].to_numpy().T.reshape(2, -1)


_AR1, _FPCA = Kronecker("exchangeable", "ar1"), Kronecker("exchangeable", "fpca")
STUDIES = {
    "Gaussian": Study(),
    "faint effect": Study(effect=0.2),
    "200 points": Study(n_points=200, cov_struct=Kronecker(None, "fpca")),
    "uneven grid": Study(grid=np.r_[np.geomspace(1, 100, 28), 200, 500], effect=5),
    "sparse counts": Study("poisson", level=-2.5),
    "binary, AR1": Study("binomial", cov_struct=_AR1),
    "separated": Study("separated"),
    "ragged ends": Study(is_ragged=True, cov_struct="exchangeable"),
    "90% missing": Study(gaps=0.9),
    "outlier, AR1": Study(outlier=30, white=0.2, cov_struct=_AR1),
    "pointwise scale": Study(gaps=0.03, white=0.3, cov_struct=_AR1, scale="pointwise"),
    "FPCA": Study(cov_struct=_FPCA),
    "FPCA, no white noise": Study(white=0, cov_struct=_FPCA),
    "Multilevel": Study(white=0.2, cov_struct=fgee_sm.Multilevel()),
    "Multilevel, 48 clusters": Study(n_clusters=48, white=0.1, cov_struct=fgee_sm.Multilevel()),
    "s() and lag()": Study(n_points=16, formula="y ~ x + s(z, k=6) + lag(u, 5, fill=0)"),
}


def _constants() -> Iterator[tuple[str, str, float]]:
    """The module, name and value of every number that a loaded module of the package defines."""
    for title, module in sorted(sys.modules.items()):
        if not title.startswith("fgee_sm._"):
            continue
        statements = ast.parse(Path(str(module.__file__)).read_text()).body
        targets = [own.targets[0] for own in statements if isinstance(own, ast.Assign)]
        for node in (node for target in targets for node in ast.walk(target)):
            value = getattr(module, getattr(node, "id", ""), None)
            if isinstance(node, ast.Name) and isinstance(value, int | float) and value > 0:
                yield title, node.id, value


def _holders(title: str, name: str) -> list[Any]:
    """The module that defines a constant, and those that import it."""
    value, modules = getattr(sys.modules[title], name), list(sys.modules.items())
    if name.startswith("_"):
        return [sys.modules[title]]
    return [own for key, own in modules if "fgee_sm" in key and vars(own).get(name) is value]


def _move(study: str, usual: np.ndarray) -> float:
    """The largest move of a limit, over the band's half-width there."""
    try:
        found = STUDIES[study].bands()
    except (ValueError, np.linalg.LinAlgError):  # as for a correlation's bound above 1
        return np.nan
    return float(np.nanmax(np.abs(found - usual) / (np.diff(usual, axis=0) / 2)))


def moves(chosen: str) -> pd.DataFrame:
    usual, rows = {name: study.bands() for name, study in STUDIES.items()}, {}
    constants = [own for own in _constants() if chosen in own[1]]
    for title, name, value in tqdm(constants, disable=None):
        found = []
        for other in (type(value)(value / 2) or value, 2 * value):
            with ExitStack() as stack:
                for module in _holders(title, name):
                    stack.enter_context(patch.object(module, name, other))
                found.append({study: _move(study, usual[study]) for study in STUDIES})
        worst = pd.DataFrame(found).max()
        key = f"{title.removeprefix('fgee_sm.')}.{name}"
        rows[key] = {"value": f"{value:g}", "move": worst.max(), "study": worst.idxmax()}
    return pd.DataFrame(rows).T.infer_objects().rename_axis("constant")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.constants", description=__doc__)
    parser.add_argument("--names", default="", help="part of the constants' names")
    warnings.simplefilter("ignore")
    table = moves(parser.parse_args().names)
    if table.empty:
        parser.error("no constant has that in its name")
    table = table.sort_values("move", ascending=False)
    title = f"Of {len(table)} constants, those that move a limit by {_MOVED:.0%} of a half-width"
    show(title, table[table["move"] >= _MOVED], "constants", 2)
