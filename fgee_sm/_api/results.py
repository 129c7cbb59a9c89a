"""The results of a fit."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import statsmodels.base.wrapper as wrap
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodResultsWrapper, Model
from statsmodels.genmod import families
from statsmodels.stats.contrast import WaldTestResults

from .._answers.curves.bands import N_DRAWS, Seed
from .._answers.questions.contrasts import select
from .._answers.questions.power import power
from .._answers.questions.score_tests import chosen_terms, score_table, scores_of_terms
from .._answers.questions.term_tests import term_test, whole_term
from .._answers.report.descriptions import p_value
from .._answers.report.formats import Summary, Summary2
from .._answers.report.methods import method_sentences, reported
from .._answers.report.overview import Displayed, Overview, Paragraph, model_facts
from .._answers.report.summary import Content, CurveTests, summarise
from .._common import Array, check_between, check_choice
from .._core.inference.fitted import Fitted
from .._model.dependence import dep_params, fitted_cov_struct
from .._model.prediction import residuals
from .._model.record import ModelRecord
from .._model.storage import files, schema
from .curve_estimates import Corner
from .results_as_coefficients import CoefficientResults
from .results_as_curves import CurveResults, Terms
from .results_diagnostics import DiagnosticResults
from .saving import reduction

Frames: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]
File: TypeAlias = str | os.PathLike[str] | IO[bytes]


class FunctionalGEEResults(Displayed, CurveResults, DiagnosticResults, CoefficientResults):
    """A fitted `FunctionalGEE`, with q curves on L grid points and p spline coefficients.

    Attributes
    ----------
    params : array_like, shape (p,)
        The spline coefficients. The curves are `coef`.
    scale : float or Series, shape (L,)
        The dispersion.
    family : statsmodels family
        With its estimated `alpha`, for `fgee_sm.NegativeBinomial`.
    converged : bool
        Whether the iterations converged, or the single step could be taken in full.
    fit_history : dict
        The coefficients at each iteration, and the length of the step that remained.
    nobs : int
        The number of observed points.
    n_curves : int
        The number of curves.
    n_clusters : int
        The number of clusters.
    df_model : float
        The total effective degrees of freedom, less one for a constant.
    df_resid : float
        `nobs` less the total effective degrees of freedom.
    """

    def __init__(
        self,
        model: Model,
        record: ModelRecord,
        fitted: Fitted,
        family: families.Family,
        build_model: Callable[[ModelRecord], Model],
    ) -> None:
        self._record, self._spec, self._fitted = record, record.spec, fitted
        self._build_model = build_model
        scale = fitted.scale
        if np.ndim(scale):
            scale = pd.Series(scale, self._spec.grid.index, name="scale", copy=True)
        super().__init__(model, fitted.theta.copy(), None, scale)
        self.normalized_cov_params = fitted.covariance.matrix / np.mean(fitted.scale)
        self.cov_type, self.use_t = fitted.cov_type, self._uses_t(fitted.cov_type)
        self.family, self.converged = family, fitted.convergence.converged
        self.fit_history = {
            "params": fitted.convergence.thetas,
            "step": fitted.convergence.distances,
            "halvings": fitted.convergence.halvings,
        }
        counts = self._spec.counts
        self.nobs, self.n_curves, self.n_clusters = counts.points, counts.curves, counts.clusters
        self.df_model = float(fitted.smoothing.edf.sum()) - model.k_constant
        self.df_resid = counts.points - float(fitted.smoothing.edf.sum())

    @property
    def smoothing(self) -> pd.Series:
        """The smoothing parameters, shape (q,). As ``fit(smoothing=...)`` they repeat this fit."""
        chosen = self._fitted.smoothing
        series = pd.Series(
            chosen.parameters, list(self._spec.names.columns), name="smoothing", copy=True
        )
        if chosen.is_orthogonal:
            series.attrs["rule"] = "auto"  # whose weights and penalty the numbers belong to
        return series

    @property
    def edf(self) -> pd.Series:
        """Each curve's effective degrees of freedom, shape (q,)."""
        return pd.Series(
            self._fitted.smoothing.edf, list(self._spec.names.columns), name="edf", copy=True
        )

    @property
    def dep_params(self) -> dict[str, Any]:
        """The working correlation's parameters, under "longitudinal" and "functional"."""
        return dep_params(self._spec, self._fitted)

    @property
    def cov_struct(self) -> Any:
        """A copy of the model's; a statsmodels structure in it holds its estimated `dep_params`."""
        return fitted_cov_struct(self._spec, self._fitted)

    @property
    def fittedvalues(self) -> pd.DataFrame | Array:
        """The fitted mean curves, shape (n, L), in the caller's row order."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame | Array:
        """The outcome less the fitted mean, shape (n, L), with NaN at missing points."""
        return residuals(self._record, self.family, self._fitted.theta, "response")

    resid_response = resid

    @property
    def resid_pearson(self) -> pd.DataFrame | Array:
        """`resid` over the root of the variance function (without the scale), shape (n, L)."""
        return residuals(self._record, self.family, self._fitted.theta, "pearson")

    @property
    def resid_working(self) -> pd.DataFrame | Array:
        """`resid` on the link scale, shape (n, L)."""
        return residuals(self._record, self.family, self._fitted.theta, "working")

    @property
    def resid_deviance(self) -> pd.DataFrame | Array:
        """The signed roots of the unit deviances, shape (n, L)."""
        return residuals(self._record, self.family, self._fitted.theta, "deviance")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        *,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
        window: tuple[Corner, Corner] | None = None,
        statistic: Literal["max", "area"] = "max",
    ) -> WaldTestResults:
        """Test that all of a term's curves are zero, everywhere or in a window.

        The statistic is the largest absolute t over all differences between a factor's levels, or
        differences of those for an interaction, so the reference level does not matter. Other
        terms have their own curves tested. The p-value allows for all of them. No covariance is
        inverted, so few clusters are no obstacle.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms with one curve.
        combine_terms : list of str, optional
            For each string, also test together all terms whose name contains it.
        scalar : bool
            Accepted for statsmodels' sake.
        window : (start, stop), optional
            As for :meth:`CurveEstimates.test`. The default is the whole grid. It and `statistic`
            are along the grid, so a ``lag()`` is tested at each of its lags, all together. For a
            window of lags, use ``kernel().test()``.
        statistic : {"max", "area"}
            Whether to take the t at each point of the window, or that of its average, as an
            analysis of variance on window means would.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has ``statistic, pvalue`` and the term's edf as ``df_constraint``.
        """
        if str(statistic) == "mass":
            raise ValueError(
                "The mass test is of curves: use marginal_means(...).pairwise().test()."
            )
        check_choice("statistic", statistic, ["max", "area"])
        terms = self._spec.names.terms
        groups = {name: [name] for name, places in terms.items() if len(places) > skip_single}
        for text in combine_terms or []:
            groups[text] = [name for name in terms if text in name]
            if not groups[text]:
                raise ValueError(f"combine_terms: no term's name contains {text!r}.")
        rows = {
            label: (
                *term_test(self._coefficients(), self._spec, names, window, statistic),
                sum(self._fitted.smoothing.edf[list(terms[name])].sum() for name in names),
            )
            for label, names in groups.items()
        }
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "pvalue", "df_constraint"]
        )
        return _TermTests(None, "max|t|", None, table=table)

    def score_test_terms(
        self,
        window: tuple[Corner, Corner] | None = None,
        *,
        terms: Terms = None,
        n_draws: int = N_DRAWS,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Test that a term has no effect, everywhere or in a window, by flipping clusters' signs.

        The model is fitted without the term, at each point and without smoothing. The test asks
        whether what is left in each cluster points the same way, and discounts the shapes in which
        clusters differ most. It mostly finds more than :meth:`wald_test_terms`, but does not say
        where the effect is. It needs at least six clusters, and the data.

        Parameters
        ----------
        window : (start, stop), optional
            Along the grid, and chosen before seeing the curves. The default is the whole grid.
        terms : str or list of str, optional
            Terms of the formula. The default is all.
        n_draws : int
            Every flip is taken if there are at most so many, and else they are drawn.
        rng : int or numpy.random.Generator, optional
            The default follows from the fit's `rng`, so a repeated call gives the same p-values.

        Returns
        -------
        DataFrame, shape (terms, 2)
            ``statistic`` and ``pvalue``. Neither depends on the term's coding or units.
        """
        chosen = chosen_terms(self._spec, terms)
        scores = scores_of_terms(self._record, self._coefficients(), self.family, window, chosen)
        seed = self._fitted.seed if rng is None else rng
        return score_table(self._spec, chosen, scores, n_draws, seed)

    def power(
        self,
        term: str,
        n_clusters: int | Sequence[int],
        effect: ArrayLike,
        window: tuple[Corner, Corner] | None = None,
        statistic: Literal["max", "area", "mass"] = "max",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The chance to find an effect, in a study whose clusters are like those of this pilot.

        Parameters
        ----------
        term : str
            A design column, or a term that has one.
        n_clusters : int or list of int
            In all, in the pilot's proportions. With `outer_groups`, it counts those.
        effect : array_like, shape (L,), or float
            The true coefficient curve, on the link scale: the smallest that would matter. The
            pilot's own estimate is noisy, and tends to promise too much.
        window, statistic, alpha
            The test, as for :meth:`CurveEstimates.test`.

        Returns
        -------
        DataFrame, shape (sizes, 1)
            ``power``, by ``n_clusters``. What it assumes is printed under it.
        """
        for place in select(term, self._spec.names):
            if (owner := self._spec.term_of_column[place]).has_own_axis:
                raise ValueError(
                    f"power() is not offered for a {owner.in_messages}, only for the other curves."
                )
        places = select(self._readable(term), self._spec.names)
        if len(places) != 1:
            names = ", ".join(repr(self._spec.names.columns[place]) for place in places)
            raise ValueError(
                f"power() takes one curve, but {term!r} has {names}. Name one of them."
            )
        curve, counts = self._coefficients().of_rows(places), self._spec.counts
        return power(curve, counts, n_clusters, effect, window, statistic, alpha)

    def methods(self, alpha: float = 0.05, *, include: Frames = ()) -> str:
        """A paragraph for a paper, from which a reader could repeat this fit.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the bands that you show. They are taken to be the default's.
        include : DataFrame or list of DataFrame, optional
            Tables and tests that you report, whose own methods are then added. They may come from
            ``effect_table``, ``effect_size``, ``equivalence``, ``test``, ``mass_regions``,
            ``score_test_terms`` or ``variance_components``.

        Returns
        -------
        str
            One line. A notebook shows it wrapped.
        """
        check_between("alpha", alpha, 0, 1)
        *sentences, software = method_sentences(self._spec, self._fitted, self.family, alpha)
        return Paragraph(" ".join([*sentences, *reported(include), software]))

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The design, the working correlation, and a test and intervals for each curve.

        Parameters
        ----------
        yname : str, optional
        xname : list of str, length q, optional
            Other names for the outcome and the curves.
        title : str, optional
        alpha : float
            One minus the joint bands' coverage.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return Summary(self._content(yname, xname, title, alpha))

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary2:
        """As :meth:`summary`, with DataFrames as its ``tables``."""
        return Summary2(self._content(yname, xname, title, alpha))

    def _content(
        self, yname: str | None, xname: list[str] | None, title: str | None, alpha: float
    ) -> Content:
        curves = self.curves()
        tests, terms = curves.test(), (term for term in self._spec.terms if term.refusal)
        whole = [whole_term(self._coefficients(), self._spec, term, tests, alpha) for term in terms]
        found = CurveTests(
            tests, curves.bands(alpha), curves.significant_intervals(alpha), alpha, whole
        )
        return summarise(self._spec, self._fitted, self.family, found, yname, xname, title)

    def _overview(self) -> Overview:
        content = self._content(None, None, None, 0.05)
        return Overview("Functional GEE results", model_facts(self._spec), content, content.notes)

    def remove_data(self) -> None:
        """Discard everything that grows with the data.

        Summaries, plots, contrasts and predictions for new data still work. Residuals, the QIC,
        marginal means and resampling do not. The model that was fitted is left whole.
        """
        self._spec = replace(self._spec, rules=self._spec.rules.without_labels())
        self._record = ModelRecord(self._spec)
        self.model = self._build_model(self._record)
        self._fitted = self._fitted.without_clusters()

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results as a pickle. A failed save leaves an existing file as it was.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Whether to leave the data out of the file. These results keep theirs.
        """
        FunctionalGEEResultsWrapper(self).save(fname, remove_data)

    @classmethod
    def load(cls, fname: File) -> FunctionalGEEResultsWrapper:
        """Load saved results. A pickle can run any code, so never load a stranger's.

        Parameters
        ----------
        fname : path or binary file

        Returns
        -------
        FunctionalGEEResults
            In its statsmodels wrapper.
        """
        return as_results(files.read(fname), fname)

    def __copy__(self) -> FunctionalGEEResults:
        return type(self)(self.model, self._record, self._fitted, self.family, self._build_model)

    def __reduce__(self) -> tuple[Any, ...]:
        fit, family = schema.FIT.save(self._fitted), schema.FAMILY.save(self.family)
        return reduction("results", fit=fit, fitted_family=family, **self._record.saved())


class _TermTests(WaldTestResults):
    _formats = ("{:.2f}".format, p_value, "{:.1f}".format)  # as in the summary

    @property
    def col_names(self) -> list[str]:
        return ["max |t|", "P>max|t|", "edf"]

    def __repr__(self) -> str:
        return self.summary_frame().to_string(formatters=self._formats)

    def _repr_html_(self) -> str | None:
        return self.summary_frame().to_html(formatters=self._formats, border=0)


class FunctionalGEEResultsWrapper(Displayed, LikelihoodResultsWrapper):
    """What `FunctionalGEE.fit` returns: the results, with pandas labels on the coefficients.

    It has every method and attribute of `FunctionalGEEResults`, so look them up there.
    """

    _wrap_attrs = wrap.union_dicts(
        dict.fromkeys(["params", "bse", "tvalues", "pvalues"], "columns"),
        dict.fromkeys(["normalized_cov_params", "cov_robust", "cov_naive", "cov_robust_bc"], "cov"),
    )
    _wrap_methods = wrap.union_dicts({"conf_int": "columns", "standard_errors": "columns"})

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array:
        """The covariance of the coefficients, shape (p, p), or of combinations of them."""
        if scale is not None:
            raise ValueError("cov_params takes no scale here; pass scale= to fit().")
        matrix = self._results.cov_params(r_matrix, column, None, cov_p, other)
        is_whole = r_matrix is None and column is None
        return self.model.data.wrap_output(matrix, "cov") if is_whole else matrix

    def save(self, fname: File, remove_data: bool = False) -> None:
        """See :meth:`FunctionalGEEResults.save`."""
        saved = FunctionalGEEResultsWrapper(copy.copy(self._results))
        saved.__setstate__(self._attached())
        if remove_data:
            saved.remove_data()
        files.write(saved, fname)

    @classmethod
    def load(cls, fname: File) -> FunctionalGEEResultsWrapper:
        """See :meth:`FunctionalGEEResults.load`."""
        return FunctionalGEEResults.load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        function, (state,) = self._results.__reduce__()
        wrapped = {**state, "content": {**state["content"], "kind": "wrapped results"}}
        return function, (wrapped,), self._attached()

    def _overview(self) -> Overview:
        return self._results._overview()

    def _attached(self) -> dict[str, Any]:
        """The attributes that the user has set."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


def as_results(found: Any, fname: File) -> FunctionalGEEResultsWrapper:
    """What was read from a file."""
    if isinstance(found, FunctionalGEEResults):
        return FunctionalGEEResultsWrapper(found)
    if not isinstance(found, FunctionalGEEResultsWrapper):
        advice = " Use fgee_sm.load." * (type(found).__name__ == "ChannelResults")
        raise TypeError(f"{fname} holds a {type(found).__name__}, not fgee_sm results.{advice}")
    return found


wrap.populate_wrapper(FunctionalGEEResultsWrapper, FunctionalGEEResults)
