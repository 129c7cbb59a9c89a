"""The methods of the results that give curves: coefficients, contrasts, means and their plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._common import Array, check_choice
from .._execution.blocks import Covariates
from .._inference.fitted import Fitted
from .._inference.scales import Scale
from .._input.specification import Specification
from .contrasts import read_contrasts, select
from .curve_set import CurveSet
from .curves import N_DRAWS, CurveEstimates, CurvePrediction
from .prediction import covariates_for, predict
from .record import ModelRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CurveResults:
    _fitted: Fitted
    _spec: Specification
    _record: ModelRecord
    family: families.Family

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficient curves, shape (L, q)."""
        return self.curves().estimate

    @property
    def coef_se(self) -> pd.DataFrame:
        """Their standard errors, shape (L, q)."""
        return self.curves().se

    def _estimates(
        self, weights: Covariates, names: Any, kind: str, cls: Any = CurveEstimates
    ) -> Any:
        scale = (
            Scale("Mean", self.family.link, None)
            if kind == "Mean"
            else Scale.of_link(self.family.link, kind)
        )
        return cls(
            CurveSet(
                self._fitted, self._spec.expansion, weights, pd.Index(names), self._spec.grid, scale
            )
        )

    def curves(self, terms: Any = None, grid: Any = None) -> CurveEstimates:
        """The coefficient curves, for bands, derivatives, averages, draws and plots.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms or design columns. The default is all.
        grid : array_like, shape (G,), optional
            Other positions than the fitted ones.

        Returns
        -------
        CurveEstimates
        """
        columns = self._spec.names.columns
        places = select(terms, self._spec.names)
        weights = Covariates(np.eye(len(columns))[places])
        curves = self._estimates(weights, [columns[place] for place in places], "Coefficient")
        return curves if grid is None else curves.at(grid)

    def contrast(self, contrasts: Any) -> CurveEstimates:
        """Linear combinations of the coefficient curves.

        Parameters
        ----------
        contrasts : str, dict, array_like of shape (q,), or a list or dict of those
            As in ``"C(g)[T.b] - C(g)[T.c]"`` or ``{"Intercept": 1, "dose": 2.5}``. The keys of an
            outer dict label the curves.

        Returns
        -------
        CurveEstimates
        """
        labels, weights, constants = read_contrasts(contrasts, self._spec.names)
        return self._estimates(Covariates(weights, {}, -constants[:, None]), labels, "Contrast")

    def ratios(self, terms: Any = None) -> CurveEstimates:
        """Odds ratios under a logit link, or rate ratios under a log link.

        Parameters
        ----------
        terms : str or list of str, optional
            The default is all but the intercept.

        Returns
        -------
        CurveEstimates
        """
        link = type(self.family.link).__name__
        if link.lower() not in ("logit", "log"):
            raise ValueError(f"Ratios need a logit or a log link, but the link is {link}.")
        effects = [name for name in self._spec.names.columns if name not in ("Intercept", "const")]
        return self.curves(effects or None if terms is None else terms).exp()

    def bands(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        terms: Any = None,
        grid: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Pointwise and joint confidence bands for the coefficient curves.

        Parameters
        ----------
        alpha, method, **options
            As for :meth:`CurveEstimates.bands`.
        terms, grid
            As for :meth:`curves`.

        Returns
        -------
        DataFrame, shape (q * L, 8)
            ``term, grid, estimate, se, lower, upper, joint_lower, joint_upper``.
        """
        return self.curves(terms, grid).bands(alpha, method, **options)

    def significant_intervals(
        self, alpha: float = 0.05, method: str = "auto", **options: Any
    ) -> pd.DataFrame:
        """Where each joint band excludes zero; see :meth:`CurveEstimates.significant_intervals`."""
        return self.curves().significant_intervals(alpha, method, **options)

    def draws(self, n_draws: int = N_DRAWS, method: str = "auto", rng: Any = None) -> Array:
        """Draws of `coef`, shape (n_draws, L, q); see :meth:`CurveEstimates.draws`."""
        return self.curves().draws(n_draws, method, rng)

    def plot(
        self,
        terms: Any = None,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        ax: Any = None,
        **options: Any,
    ) -> Figure:
        """A panel for each curve, with dark pointwise and light joint bands.

        Parameters
        ----------
        terms : str or list of str, optional
        alpha, method, ax, **options
            As for :meth:`CurveEstimates.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self.curves(terms).plot(alpha, method, ax=ax, **options)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        exposure: Any = None,
        curves: Mapping[str, Any] | None = None,
        which: str = "mean",
    ) -> Any:
        """Mean curves for new covariates.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            m new rows: the formula's variables, or design rows for a model from arrays. The
            default is the fitted rows.
        transform : bool
            False takes `exog` as design rows even if there is a formula.
        offset, exposure : str, float or array_like, shape (m,) or (m, L), optional
            The default is the model's own, if that was a number or a column's name.
        curves : dict, optional
            Covariates that vary along the grid, as for the model.
        which : {"mean", "linear"}
            The response or the link scale.

        Returns
        -------
        DataFrame, shape (m, L)
            In the caller's row order. An ndarray, if all inputs were.
        """
        given = {"offset": offset, "exposure": exposure, "curves": curves}
        return predict(self._record, self._fitted.theta, exog, transform, given, which)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        offset: Any = None,
        exposure: Any = None,
        curves: Mapping[str, Any] | None = None,
        which: str = "mean",
    ) -> CurvePrediction:
        """Mean curves with their bands. The arguments are those of :meth:`predict`.

        Returns
        -------
        CurvePrediction
            One curve for each row, named by its label.
        """
        check_choice("which", which, ["mean", "linear"])
        given = {"offset": offset, "exposure": exposure, "curves": curves}
        covariates, index = covariates_for(self._record, exog, transform, given)
        is_mean = which == "mean" and not isinstance(self.family.link, families.links.Identity)
        kind = "Mean" if is_mean else "Mean curve"
        return self._estimates(covariates, index.to_flat_index(), kind, CurvePrediction)
