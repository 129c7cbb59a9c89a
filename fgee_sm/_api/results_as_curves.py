"""The methods of the results that give curves: coefficients, contrasts, means and their plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod.families import Family

from .._answers.curves.bands import N_DRAWS, Method, Seed
from .._answers.curves.curve_set import CurveSet
from .._answers.plots.content import AxesLike, Colours, Style
from .._answers.plots.from_curves import Request, plot_terms
from .._answers.questions.contrasts import read_contrasts, select
from .._answers.questions.kernels_by_name import find_kernel
from .._answers.questions.means import marginal_means, one_by
from .._answers.questions.raw_means import raw_means_like
from .._answers.questions.splines import find_splines
from .._answers.questions.term_curves import on_own_axis
from .._answers.report.column_words import columns_in_words
from .._common import Array, check_choice
from .._core.execution.design_columns import Covariates
from .._core.functionals.scales import Scale
from .._core.inference.fitted import Fitted
from .._model.design.specification import Specification
from .._model.prediction import covariate_labels, covariates_for, predict
from .._model.record import ModelRecord
from .curve_estimates import Alternative, Corner, CurveEstimates, CurvePrediction, Margin, Windows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Terms: TypeAlias = str | Sequence[str] | None
Contrast: TypeAlias = str | Mapping[str, float] | ArrayLike
NewData: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike | None
Which: TypeAlias = Literal["mean", "linear"]

_INTERCEPTS = ("Intercept", "const")


class CurveResults:
    _fitted: Fitted
    _spec: Specification
    _record: ModelRecord
    family: Family

    def _coefficients(self, kind: str = "Coefficient") -> CurveSet:
        spec, scale = self._spec, Scale.of_link(self.family.link, kind, self.family)
        weights, names = Covariates(np.eye(len(spec.names.columns))), pd.Index(spec.names.columns)
        return CurveSet(
            self._fitted,
            spec.expansion,
            weights,
            names,
            spec.grid,
            scale,
            outcome=spec.names.outcome,
            words=columns_in_words(spec),
            constant=1.0 * names.isin(_INTERCEPTS) if spec.constant is None else spec.constant,
        )

    def _readable(self, terms: Terms) -> list[str]:
        """The columns of `terms`, which by default are all that mean something one by one."""
        spec, places = self._spec, select(terms, self._spec.names)
        refusals = [spec.term_of_column[place].refusal for place in places]
        if terms is not None and any(refusals):
            raise ValueError(next(filter(None, refusals)))
        pairs = zip(places, refusals, strict=True)
        return [spec.names.columns[place] for place, refusal in pairs if not refusal]

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficient curves, shape (L, q)."""
        return self.curves().estimate

    @property
    def coef_se(self) -> pd.DataFrame:
        """Their standard errors, shape (L, q)."""
        return self.curves().se

    def curves(self, terms: Terms = None, grid: ArrayLike | None = None) -> CurveEstimates:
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
        curves = CurveEstimates(self._coefficients().of_rows(select(terms, self._spec.names)))
        return curves if grid is None else curves.at(grid)

    def kernel(
        self, term: str | None = None, by: str | Sequence[str] | None = None
    ) -> CurveEstimates:
        """The kernel of a ``lag()``: the effect of one unit of its covariate, at each delay.

        Parameters
        ----------
        term : str, optional
            As in the formula, such as ``"lag(z, 8)"``, or just ``"z"``. An interaction, such as
            ``"g:lag(z, 8)"``, gives a curve for each of its columns. The default is all the terms
            of the formula's only ``lag()``.
        by : str or list of str, optional
            The factors that it is multiplied by, for each level's own kernel.

        Returns
        -------
        CurveEstimates
            On the link scale. Its grid is the lag, or with ``varying=True`` the pairs of a
            position and a lag.
        """
        return CurveEstimates(find_kernel(self._coefficients(), self._spec, term, by).questioned())

    def contrast(
        self, contrasts: Contrast | Sequence[Contrast] | Mapping[str, Contrast] | pd.DataFrame
    ) -> CurveEstimates:
        """Linear combinations of the coefficient curves.

        Parameters
        ----------
        contrasts : str, dict, array_like of shape (q,), a list or dict of those, or DataFrame
            As in ``"C(g)[T.b] - C(g)[T.c]"`` or ``{"Intercept": 1, "dose": 2.5}``. The keys of an
            outer dict label the curves. A DataFrame has a row for each contrast. Its columns, or a
            Series' index, name design columns in any order, and those left out count as zero.

        Returns
        -------
        CurveEstimates
        """
        labels, weights, constants = read_contrasts(contrasts, self._spec.names)
        rows = Covariates(weights, {}, -constants[:, None])
        return CurveEstimates(
            replace(
                self._coefficients("Contrast"), weights=rows, words=None, names=pd.Index(labels)
            ).questioned()
        )

    @one_by
    def marginal_means(
        self,
        by: str | Sequence[str],
        at: Mapping[str, Any] | None = None,
        which: Which = "mean",
        *,
        offset: float | None = None,
        exposure: float | None = None,
    ) -> CurveEstimates:
        """For each level of `by`, the prediction averaged over the fitted rows set to that level.

        Each fitted curve counts once. The standard errors are by the delta method, with the rows'
        covariates held fixed.

        Parameters
        ----------
        by : str or list of str
            Variables of the formula, or design columns of a model from arrays. The levels are
            sorted, or in a categorical's order. A list gives every combination.
        at : dict, optional
            One value for each of some other variables. For a variable in `by`, the values to use,
            which a continuous one needs: ``marginal_means("age", at={"age": [40, 60]})``.
        which : {"mean", "linear"}
            Whether to average the predicted means, or the linear predictors.
        offset, exposure : float, optional
            The default is each row's own. ``exposure=1`` gives rates.

        Returns
        -------
        CurveEstimates
            One curve for each level, named by it. Compare them with ``pairwise()``.
        """
        amounts = {"offset": offset, "exposure": exposure}
        return CurveEstimates(
            marginal_means(self._record, self._coefficients(), by, at, which, amounts).questioned()
        )

    def ratios(self, terms: Terms = None) -> CurveEstimates:
        """Odds ratios under a logit link, or rate ratios under a log link.

        Parameters
        ----------
        terms : str or list of str, optional
            The default is all but the intercept and any ``s()`` or ``lag()``.

        Returns
        -------
        CurveEstimates
        """
        link = type(self.family.link).__name__
        if link.lower() not in ("logit", "log"):
            raise ValueError(f"Ratios need a logit or a log link, but the link is {link}.")
        chosen = self._readable(terms)
        effects = [name for name in chosen if name not in _INTERCEPTS]
        return self.curves(effects if effects and terms is None else chosen).exp()

    def bands(
        self,
        alpha: float = 0.05,
        method: Method = "auto",
        *,
        terms: Terms = None,
        grid: ArrayLike | None = None,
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
        self, alpha: float = 0.05, method: Method = "auto", **options: Any
    ) -> pd.DataFrame:
        """Where each joint band excludes zero; see :meth:`CurveEstimates.significant_intervals`."""
        return self.curves(self._readable(None) or None).significant_intervals(
            alpha, method, **options
        )

    def effect_table(
        self,
        windows: Windows,
        terms: Terms = None,
        alpha: float = 0.05,
        *,
        baseline: tuple[Corner, Corner] | None = None,
        across_curves: bool | None = None,
        digits: int | None = None,
        alternative: Alternative = "two-sided",
        margin: Margin | None = None,
    ) -> pd.DataFrame:
        """Each coefficient curve's average over each of some named windows, on the link scale.

        Parameters
        ----------
        windows, alpha, baseline, across_curves, digits, alternative, margin
            As for :meth:`CurveEstimates.effect_table`, which tabulates ratios and means too.
        terms : str or list of str, optional
            The default is all but any ``s()`` or ``lag()``.

        Returns
        -------
        DataFrame, shape (q * windows, 11)
            With the estimate, and its interval and ``pvalue`` adjusted over the windows.
        """
        return self.curves(self._readable(terms)).effect_table(
            windows,
            alpha,
            baseline=baseline,
            across_curves=across_curves,
            digits=digits,
            alternative=alternative,
            margin=margin,
        )

    def draws(self, n_draws: int = N_DRAWS, method: Method = "auto", rng: Seed = None) -> Array:
        """Draws of `coef`, shape (n_draws, L, q); see :meth:`CurveEstimates.draws`."""
        return self.curves().draws(n_draws, method, rng)

    def plot(
        self,
        terms: Terms = None,
        alpha: float = 0.05,
        method: Method = "auto",
        *,
        ax: AxesLike | None = None,
        joint: bool = True,
        mark_significant: bool | pd.DataFrame = False,
        splines: Literal["slices", "surface"] = "slices",
        at: Mapping[str, ArrayLike] | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        title: str | Sequence[str] | None = None,
        color: Colours | None = None,
        figsize: tuple[float, float] | None = None,
        **options: Any,
    ) -> Figure:
        """A panel for each curve, with dark pointwise and light joint bands.

        A term with several columns in one variable, such as ``bs(age, df=5)``, has one panel, or
        one for each column of a factor that it is crossed with. That shows how the term differs
        from its value at the variable's median. ``curves(term).plot()`` draws the columns singly.
        A ``lag()`` is drawn as its :meth:`kernel`.

        Parameters
        ----------
        terms : str or list of str, optional
        splines : {"slices", "surface"}
            Whether to draw such a term as curves at a few values, or as a heat map.
        at : dict, optional
            The values of the slices, as in ``{"age": [40, 80]}``.
        alpha, method, ax, joint, mark_significant, xlabel, ylabel, title, color, figsize, **options
            As for :meth:`CurveEstimates.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if "overlay" in options:
            raise TypeError("overlay= is an option of results.curves().plot().")
        style = Style(alpha, joint, xlabel, ylabel, title, color, figsize, ax)
        raw = options.pop("raw", False)  # refused later, with the advice on means
        request = Request(style, {"method": method, **options}, mark_significant, raw)
        places, found = select(terms, self._spec.names), find_splines(self._spec)
        coefficients, spec = self._coefficients(), self._spec
        on_axes = [(t, on_own_axis(coefficients, spec, [t])) for t in spec.terms if t.has_own_axis]
        return plot_terms(coefficients, places, found, on_axes, request, splines, at)

    def predict(
        self,
        exog: NewData = None,
        transform: bool = True,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        curves: Mapping[str, ArrayLike] | None = None,
        which: Which = "mean",
    ) -> pd.DataFrame | Array:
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
        exog: NewData = None,
        transform: bool = True,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        curves: Mapping[str, ArrayLike] | None = None,
        which: Which = "mean",
    ) -> CurvePrediction:
        """Mean curves with their bands. The arguments are those of :meth:`predict`.

        Returns
        -------
        CurvePrediction
            One curve for each row, named by its label. Where the labels are mere numbers, plots
            name the curves by their covariates.
        """
        check_choice("which", which, ["mean", "linear"])
        given = {"offset": offset, "exposure": exposure, "curves": curves}
        rows = covariates_for(self._record, exog, transform, given)
        covariates, index = rows.covariates.expanded(), rows.index
        scale = Scale.of_means(self.family, which)
        predicted = replace(
            self._coefficients(),
            weights=covariates,
            names=pd.Index(index.to_flat_index()),
            scale=scale,
            remarks=rows.remarks,
            words=None,
            labels=covariate_labels(self._record, exog, transform, covariates, index),
            raw_means=None
            if scale.link_name
            else partial(raw_means_like, self._record, covariates),
        )
        return CurvePrediction(predicted.questioned())
