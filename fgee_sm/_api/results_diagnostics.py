"""The methods of the results that judge a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from .._answers.plots.content import AxesLike
from .._answers.questions.criteria import information_criteria, mean_model
from .._answers.questions.variance_components import variance_components
from .._common import check_choice, check_count, warn
from .._core.correlation.working import Correlation
from .._core.diagnostics.influence import deletions
from .._core.diagnostics.residual_passes import correlograms
from .._core.execution.backend import open_passes
from .._core.execution.blocks import Curves
from .._core.families import is_discrete
from .._core.inference.fitted import Fitted
from .._input.data.unknown_history import OF_THE_QIC
from .._model.design.specification import Specification
from .._model.prediction import residuals
from .._model.record import ModelRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS_DRAWN = 2000
_VALUES_AT_ONCE = 2_000_000


class DiagnosticResults:
    _fitted: Fitted
    _spec: Specification
    _record: ModelRecord
    family: Family
    coef_se: Any

    def _correlated_curves(self) -> tuple[Correlation, Curves]:
        correlation, curves = self._record.correlated_curves
        is_initial = self._fitted.convergence.maxiter == 0
        return correlation.under_independence() if is_initial else correlation, curves

    def qic(self, scale: float | None = None) -> tuple[float, float]:
        """Pan's quasi-likelihood information criteria. Smaller is better.

        Parameters
        ----------
        scale : float, optional
            The default is 1 for the binomial, Poisson and negative binomial families, and else the
            initial fit's, which is the same under every working correlation. To compare different
            formulas, pass one value to all; a warning says so.

        Returns
        -------
        qic, qicu : float
            For choosing a working correlation, and for choosing terms.
        """
        if scale is None and not is_discrete(self.family):
            warn(
                "With scale=None the QIC is on this formula's own scale, so it compares working "
                "correlations only. To compare formulas, pass all of them one scale, such as that "
                "of the largest model.",
                UserWarning,
            )
        if self._spec.counts.without_history:
            warn(OF_THE_QIC, UserWarning)
        return information_criteria(self._record, self._fitted, self.family, scale)

    def influence(self) -> pd.DataFrame:
        """How far each curve would move without each cluster, at most, in standard errors.

        Returns
        -------
        DataFrame, shape (N, q)
            From one step, with the smoothing and the correlation held fixed. It is infinite for a
            curve that cannot be estimated without the cluster.
        """
        clustered, fitted, expansion = self._record.clustered, self._fitted, self._spec.expansion
        correlation, curves = self._correlated_curves()
        working = correlation.working(fitted.estimates, fitted.scale)
        mean, inverse = mean_model(self._spec, fitted, self.family), fitted.covariances["naive"]
        with open_passes(curves, repeated=True) as passes:
            found = deletions(passes, mean, correlation, working, inverse.matrix)
        se = self.coef_se.to_numpy().T.clip(min=1e-300)
        parts = np.array_split(found.deltas, 1 + len(found.deltas) * se.size // _VALUES_AT_ONCE)
        values = np.concatenate(
            [np.fmax.reduce(np.abs(expansion.curves(part) / se), 2) for part in parts]
        )
        return pd.DataFrame(
            np.where(found.is_needed, np.inf, values),
            clustered.model_frame.groups.levels[clustered.cluster_codes],
            list(self._spec.names.columns),
        )

    def plot_influence(self, ax: Axes | None = None) -> Figure:
        """Each cluster's largest :meth:`influence`, with the greatest few named.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._answers.plots.diagnostic_plots import plot_influence

        return plot_influence(self.influence(), ax)

    def plot_correlation(self, max_lag: int = 20, ax: AxesLike | None = None) -> Figure:
        """The residuals' correlation against the working one, between curves and along the grid.

        Parameters
        ----------
        max_lag : int
            In places in the order.
        ax : Axes, or a sequence with one for each direction, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._answers.plots.diagnostic_plots import plot_correlograms

        max_lag = check_count("max_lag", max_lag, 1)
        (correlation, curves), fitted = self._correlated_curves(), self._fitted
        mean = mean_model(self._spec, fitted, self.family)
        with open_passes(curves) as passes:
            found = correlograms(passes, mean, fitted.scale, correlation, fitted.estimates, max_lag)
        return plot_correlograms(found, ax)

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """What the formula explains, and how the rest varies between and within clusters.

        Each point has its own analysis of variance, without smoothing, whatever the working
        correlation. Under any link it is of the outcome itself, on the response scale.

        Parameters
        ----------
        alpha : float
            One minus the coverage of each point's interval.

        Returns
        -------
        DataFrame, shape (L, 6)
            ``explained``, the fitted means' share of all the variance; the variances ``between``
            and ``within`` clusters; and ``icc, icc_lower, icc_upper``. The ICC is between /
            (between + within): the reliability of one curve as a measure of its cluster.
        """
        return variance_components(self._record, self._fitted, self.family, alpha)

    def plot_variance_components(self, alpha: float = 0.05, ax: AxesLike | None = None) -> Figure:
        """The :meth:`variance_components` along the grid: the variances, and the shares.

        Parameters
        ----------
        alpha : float
        ax : sequence of two Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._answers.plots.diagnostic_plots import plot_variances

        frame, spec = self.variance_components(alpha), self._spec
        return plot_variances(frame, spec.grid, spec.names.outcome, f"{100 * (1 - alpha):g}%", ax)

    def plot_residuals(
        self, ax: Axes | None = None, *, kind: Literal["map", "spread"] = "map"
    ) -> Figure:
        """The residuals of up to 2,000 curves, as a heat map or by their spread.

        Parameters
        ----------
        ax : Axes, optional
        kind : {"map", "spread"}
            "map" shows the Pearson residuals by cluster and time. "spread" shows the residuals'
            standard deviation against the fitted mean, beside what each family would expect.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._answers.plots.diagnostic_plots import plot_residuals, plot_spread

        if isinstance(ax, str):
            raise TypeError(f"The first argument is ax; write plot_residuals(kind={ax!r}).")
        check_choice("kind", kind, ["map", "spread"])
        clustered, fitted = self._record.clustered, self._fitted
        rows = clustered.curves.rows[:: -(-len(clustered.curves.rows) // _MOST_ROWS_DRAWN)]
        values = residuals(self._record, self.family, fitted.theta, "pearson", rows)
        if kind == "spread":
            mean, covariates = (
                mean_model(self._spec, fitted, self.family),
                clustered.curves.covariates,
            )
            means = mean.response.mean(covariates.take(rows).expanded().predictor(mean.beta))
            return plot_spread(means, values, mean.response, ax)
        groups = clustered.model_frame.groups
        labels = groups.levels.to_flat_index()[groups.codes[rows]]
        return plot_residuals(
            values / np.sqrt(fitted.scale * fitted.dispersion), labels, self._spec.grid, ax
        )

    def plot_cv(self, ax: Axes | None = None) -> Figure:
        """The criterion that chose the smoothing, as each curve's parameter moves.

        That is the cross-validated loss, or the REML criterion under ``smoothing="auto"``, which
        often smooths less than that criterion asks.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._answers.plots.diagnostic_plots import plot_profile

        smoothing = self._fitted.smoothing
        if smoothing.profile is None or not smoothing.parameters.any():
            raise ValueError(
                "There is no curve to draw, as no smoothing was searched for in the step."
            )
        label = "REML criterion" if smoothing.rule == "auto" else "Held-out loss"
        columns = self._spec.names.columns
        return plot_profile(smoothing.profile, smoothing.parameters, columns, label, ax)
