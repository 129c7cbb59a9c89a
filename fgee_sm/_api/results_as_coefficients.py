"""The statsmodels methods on the flat spline coefficients, made right for this model."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from .._answers.questions.contrasts import parse_constraint
from .._answers.report.overview import Displayed, Overview
from .._common import Array, check_between, check_choice
from .._core.inference.fitted import COV_TYPES, Fitted
from .._model.design.specification import Specification

Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]


class _CoefficientTest(Displayed, ContrastResults):
    def _overview(self) -> Overview:
        if self.effect is not None:
            return Overview("Tests of spline coefficients", table=self.summary_frame())
        columns = {self.distribution: self.statistic, "df": self.df_denom, "pvalue": self.pvalue}
        if self.distribution == "F":
            columns = {"constraints": self.df_num, **columns}
        table = pd.DataFrame(columns, ["all"], dtype=float)
        return Overview("Joint test of spline coefficients", table=table)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (ContrastResults,), vars(self)  # so as to name no private class


class CoefficientResults(LikelihoodModelResults):
    """Tests use t and F under "bias_reduced" or a sampling design, else z and chi-square."""

    _fitted: Fitted
    _spec: Specification

    def _covariance(self, cov_type: str | None) -> Array:
        name = self.cov_type if cov_type is None else cov_type
        check_choice("cov_type", name, COV_TYPES)
        if name not in self._fitted.covariances:
            raise ValueError(f"The {name} covariance exists only after fit(cov_type={name!r}).")
        return self._fitted.covariances[name].matrix.copy()

    @property
    def cov_params_default(self) -> Array:
        return self._covariance(None)

    @property
    def cov_robust(self) -> Array:
        """The sandwich covariance of the coefficients, shape (p, p)."""
        return self._covariance("robust")

    @property
    def cov_naive(self) -> Array:
        """The inverse of the penalised information, shape (p, p)."""
        return self._covariance("naive")

    @property
    def cov_robust_bc(self) -> Array:
        """The bias-reduced covariance, shape (p, p)."""
        return self._covariance("bias_reduced")

    def standard_errors(self, cov_type: str | None = None) -> Array:
        """The coefficients' standard errors, shape (p,), under any `cov_type`."""
        return np.sqrt(np.diag(self._covariance(cov_type)))

    @property
    def bse(self) -> Array:
        """The coefficients' standard errors, shape (p,). For the curves', see `coef_se`."""
        return self.standard_errors()

    @property
    def tvalues(self) -> Array:
        """``params / bse``, shape (p,)."""
        return self.params / self.bse

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values of single coefficients, shape (p,). For curves, see `summary`."""
        return 2 * self._reference(None).sf(np.abs(self.tvalues))

    def _df(self, cov_type: str | None = None) -> Array:
        df = self._fitted.covariances[cov_type or self.cov_type].df
        return df[self._spec.expansion.coefficient_columns]

    def _uses_t(self, cov_type: str) -> bool:
        return cov_type == "bias_reduced" or self._spec.counts.survey is not None

    def _reference(self, cov_type: str | None) -> Any:
        uses_t = self._uses_t(cov_type or self.cov_type)
        return stats.t(self._df(cov_type)) if uses_t else stats.norm

    def conf_int(
        self, alpha: float = 0.05, cols: None = None, cov_type: str | None = None
    ) -> Array:
        """Intervals for the spline coefficients. For the curves, see `bands`.

        Parameters
        ----------
        alpha : float
        cols : None
            Not supported; index the result instead.
        cov_type : str, optional

        Returns
        -------
        array_like, shape (p, 2)
        """
        check_between("alpha", alpha, 0, 1)
        if cols is not None:
            raise ValueError("cols is not supported; select rows from the result instead.")
        half = self.standard_errors(cov_type) * self._reference(cov_type).isf(alpha / 2)
        return np.column_stack([self.params - half, self.params + half])

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array, Array]:
        """The effects, their null values, their covariance and their degrees of freedom."""
        try:
            rows, null = parse_constraint(r_matrix, self._spec.coefficient_names, "hypothesis")
        except ValueError as error:
            raise ValueError(
                f"{error}\nThis method tests the {len(self.params)} spline coefficients. To test "
                "curves, use contrast(...).test() or wald_test_terms()."
            ) from None
        covariance = self._covariance(None) if cov_p is None else np.asarray(cov_p)
        df = np.where(rows != 0, self._df(), np.inf).min(1)
        return rows @ self.params, null, rows @ covariance @ rows.T, df

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations of the spline coefficients, one at a time.

        Parameters
        ----------
        r_matrix : str, array_like of shape (m, p), or a tuple with the null values
            Coefficients are named ``term[j]``, or ``term`` where a term has only one.
        cov_p : array_like, shape (p, p), optional
        use_t : bool, optional

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, covariance, df = self._hypothesis(r_matrix, cov_p)
        sd = np.sqrt(np.diag(covariance))
        if self.use_t if use_t is None else use_t:
            return _CoefficientTest(
                effect=effect, t=(effect - null) / sd, sd=sd, df_denom=df if len(df) > 1 else df[0]
            )
        return _CoefficientTest(
            effect=effect, statistic=(effect - null) / sd, sd=sd, df_denom=df, distribution="norm"
        )

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        *,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test several linear combinations of the spline coefficients together.

        The F form is Hotelling's. A test with more constraints than the clusters can support is
        refused; :meth:`wald_test_terms` has no such limit.

        Parameters
        ----------
        r_matrix, cov_p
            As for :meth:`t_test`.
        use_f : bool, optional
        scalar : bool
            Accepted for statsmodels' sake. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, covariance, df = self._hypothesis(r_matrix, cov_p)
        sd = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
        kept = values > 1e-10 * values[-1]
        n_constraints, n_clusters = int(kept.sum()), self._spec.counts.units
        is_empirical = cov_p is None and self.cov_type != "naive"
        is_f = self.use_t if use_f is None else use_f
        if (is_empirical and min(len(effect), len(self.params)) >= n_clusters) or (
            is_f and n_constraints > df.min()
        ):
            raise ValueError(
                f"{n_clusters} clusters ({df.min():.1f} degrees of freedom) cannot support a Wald "
                f"test of {len(effect)} constraints. Use wald_test_terms() or contrast(...).test()."
            )
        statistic = float(((vectors.T @ ((effect - null) / sd))[kept] ** 2 / values[kept]).sum())
        if not is_f:
            return _CoefficientTest(
                chi2=statistic,
                df_denom=n_constraints,
                statistic=statistic,
                distribution="chi2",
                dist_args=(n_constraints,),
            )
        spare = df.min() - n_constraints + 1
        return _CoefficientTest(
            F=statistic * spare / (df.min() * n_constraints), df_denom=spare, df_num=n_constraints
        )

    def f_test(self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None) -> ContrastResults:
        """:meth:`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not available, as levels differ by whole curves."""
        raise NotImplementedError(
            "t_test_pairwise would compare single spline coefficients. Compare the levels' curves "
            "with marginal_means(factor).pairwise(), or with contrast()."
        )

    @property
    def llf(self) -> float:
        """Not available."""
        raise AttributeError("A GEE has no likelihood; compare fits with qic().")
