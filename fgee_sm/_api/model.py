"""The model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.model import Model
from statsmodels.genmod import families
from statsmodels.genmod.cov_struct import CovStruct

from .._answers.questions.criteria import compare
from .._answers.report.notes import issue_warnings
from .._answers.report.overview import Displayed, Overview, model_facts
from .._common import Array
from .._core.bases.specs import Basis
from .._core.correlation.factor import Factor
from .._core.correlation.multilevel import Multilevel
from .._core.correlation.structures import BlockDiagonal, Kronecker
from .._input.columns.reading import is_out_of_core
from .._input.containers.from_arrays import read_arrays
from .._input.containers.from_dataset import flatten, is_dataset
from .._model import fit_options
from .._model.basis_argument import check_columns
from .._model.building import build_record
from .._model.design.from_frame import read_frame
from .._model.design.new_data import NewDataRules
from .._model.fit_options import CrossValidation
from .._model.fitting import fit_model
from .._model.model_options import (
    caller_scope,
    keyword_defaults,
    read_arguments,
    refuse_keywords,
)
from .._model.prediction import predict
from .._model.record import ModelRecord
from .results import FunctionalGEEResults, FunctionalGEEResultsWrapper
from .saving import reduction

if TYPE_CHECKING:
    from typing import TypeAlias

    import polars
    import xarray

    Structure: TypeAlias = Kronecker | BlockDiagonal | Multilevel | Factor | CovStruct | str
    Missing: TypeAlias = Literal["none", "drop", "raise"]


class FunctionalGEE(Displayed, Model):
    """Longitudinal functional regression by penalized generalized estimating equations.

    The mean of curve j of cluster i is ``g(mu_ij(s)) = sum_r x_ijr(s) beta_r(s)``. For formulas,
    see :meth:`from_formula`.

    Parameters
    ----------
    endog : array_like, shape (n, L), (n, L1, L2) or (n,)
        One curve in each row, with NaN for missing points. A memmap, or an HDF5, Zarr or Dask
        array, is read a block at a time.
    exog : array_like, shape (n, q) or (n, L, q)
        The design. No intercept is added.
    groups : array_like, shape (n,) or (n, columns)
        Each curve's cluster. Several columns mean their combination.
    time : array_like, shape (n,) or (n, columns), optional
        Orders a cluster's curves: numbers, dates or an ordered categorical. Without it, row order
        counts.
    family : statsmodels family, optional
        The default is Gaussian.
    cov_struct : Kronecker, BlockDiagonal, Multilevel, statsmodels structure or str, optional
        The working correlation. The default is independence. A single structure acts between
        curves, except that `FPCA` acts along the grid.
    missing : {"none", "drop", "raise"}
        "drop" leaves out rows with NaN in anything but the outcome, where "none" raises an error.
        "raise" refuses NaN in the outcome too.
    offset, exposure : float or array_like, shape (n,) or (n, L), optional
        Added to the linear predictor: the offset as it is, the exposure as its log.
    basis : basis or dict, optional
        One for all terms, or a dict from terms to bases. The default is ``PSpline()``.
    grid : array_like, shape (L,), or a pair of axes, optional
        The positions: numbers, durations or times of day. The default is those in the columns'
        names or a DataArray's coordinate, or else 1 to L.
    weights : array_like, shape (n,) or (n, L), optional
        They divide the variance, as the numbers of trials behind binomial proportions do. They
        are precisions: the weights of a survey's design belong in `sampling_weights`.
    dep_data : array_like, shape (n,) or (n, levels), optional
        The groups inside a cluster, outermost first, for ``Nested()``.
    update_dep : bool
        False keeps the ``dep_params`` that the statsmodels structures in `cov_struct` hold.
    sampling_weights : array_like, shape (n,), optional
        The inverse of the probability that the row's cluster was sampled, the same throughout a
        cluster. Only their ratios matter.
    outer_groups : array_like, shape (n,) or (n, columns), optional
        Independent units that hold several clusters, such as a survey's primary sampling units, or
        the mice that neurons come from. Standard errors are built on them, while the working
        correlation stays inside `groups`.
    strata : array_like, shape (n,) or (n, columns), optional
        The strata from which the outer groups, or else the clusters, were sampled. An outer
        group's label need only be unique inside its stratum.
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        groups: ArrayLike,
        time: ArrayLike | None = None,
        family: families.Family | None = None,
        cov_struct: Structure | None = None,
        missing: Missing = "none",
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        *,
        basis: Basis | Mapping[str, Basis] | None = None,
        grid: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
        weights: ArrayLike | None = None,
        dep_data: ArrayLike | None = None,
        update_dep: bool = True,
        sampling_weights: ArrayLike | None = None,
        outer_groups: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        choices, options = read_arguments(FunctionalGEE.__init__, locals())
        model_frame = read_arrays(endog, exog, options)
        rules = NewDataRules.of(model_frame, options)
        self._install(build_record(model_frame, rules, choices, missing))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        groups: str | Sequence[str] | ArrayLike,
        data: pd.DataFrame | polars.DataFrame | xarray.Dataset | Mapping[str, ArrayLike],
        subset: ArrayLike | None = None,
        time: str | Sequence[str] | ArrayLike | None = None,
        offset: str | ArrayLike | None = None,
        exposure: str | ArrayLike | None = None,
        *,
        family: families.Family | None = None,
        cov_struct: Structure | None = None,
        basis: Basis | Mapping[str, Basis] | None = None,
        grid: str | ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
        curves: Mapping[str, Sequence[str] | ArrayLike] | None = None,
        weights: str | ArrayLike | None = None,
        missing: Missing = "drop",
        dep_data: str | ArrayLike | None = None,
        update_dep: bool = True,
        sampling_weights: str | ArrayLike | None = None,
        outer_groups: str | Sequence[str] | ArrayLike | None = None,
        strata: str | Sequence[str] | ArrayLike | None = None,
        eval_env: int | Mapping[str, Any] = 0,
        **unknown: object,
    ) -> FunctionalGEE:
        """A model from a formula and a frame. ``fgee`` is short for ``FunctionalGEE.from_formula``.

        Parameters
        ----------
        formula : str
            A patsy formula. A name is, in this order: a key of `curves`; a column, of numbers or
            of one array in each cell; a first level of MultiIndex columns; the wide columns
            ``name_1, name_2, ...``; an array in the caller's scope. A curve on the right side is a
            covariate that varies along the grid, and ``s(age)``, with perhaps ``k=`` and ``by=``,
            is a penalised surface. ``lag(z, span)``, with perhaps ``k=``, ``varying=`` and
            ``fill=``, is a delayed effect. The left side may be arithmetic, as in ``Y - baseline``,
            or for a binomial family ``hit + miss`` or ``cbind(hit, miss)``.
        groups : str, list of str or array_like, shape (n,)
            Each curve's cluster. Several columns mean their combination.
        data : DataFrame (pandas or polars), xarray Dataset or dict
            One row for each curve, or for each point if `grid` names a column. In a Dataset,
            `groups`, `time` and `grid` name dimensions or coordinates, and covariates broadcast.
        subset : array_like, optional
            A mask over the rows, of booleans or of 0 and 1, or index labels.
        time : str, list of str or array_like, shape (n,), optional
            Orders a cluster's curves, as in ``["session", "trial"]``.
        offset, exposure, weights : str, float or array_like, shape (n,) or (n, L), optional
            As for `FunctionalGEE`, or the name of a column or curve.
        sampling_weights, outer_groups, strata : str, list of str or array_like, optional
            As for `FunctionalGEE`, or the names of columns.
        family : statsmodels family, optional
            The default is Gaussian. Use ``Binomial()`` for events, and ``Poisson()`` for counts.
        cov_struct : str, Kronecker or another working correlation, optional
            "independence" (the default), "exchangeable" or "ar1" between a cluster's curves, or
            "fpca" along the grid. `Kronecker` takes one for each direction.
        basis : basis or dict, optional
            One for all terms, or a dict from terms to bases. The default is ``PSpline()``.
        missing, dep_data, update_dep
            As for `FunctionalGEE`.
        grid : array_like, shape (L,), a pair of axes, or str, optional
            The positions; for long data, the name of the column (or two) that holds them; for a
            Dataset, that of a dimension or coordinate.
        curves : dict, optional
            From a name to a list of columns, or to an array of shape (n, L).
        eval_env : int or dict
            How many calls above the caller to look for the formula's other names, or those names.

        Returns
        -------
        FunctionalGEE
        """
        choices, options = read_arguments(cls.from_formula, locals())
        if is_dataset(data):
            flat = flatten(formula, data, subset, curves, options)
            data, subset, curves, options = flat.frame, flat.subset, flat.curves, flat.options
        scope = caller_scope(eval_env)
        model_frame, design, variables = read_frame(
            formula, data, subset, curves, options, scope, partial(check_columns, basis)
        )
        model = cls.__new__(cls)
        rules = NewDataRules.of(model_frame, options, formula, design, curves, variables)
        model._install(build_record(model_frame, rules, choices, missing))
        return model

    def _install(self, record: ModelRecord) -> None:
        self._record, spec = record, record.spec
        self.data: ModelData
        # The base class would copy and check whole arrays, so it sees one row, for the labels.
        columns = list(spec.names.columns)
        row = np.ones((1, len(columns)))
        Model.__init__(
            self,
            np.zeros(1),
            pd.DataFrame(row, columns=columns) if spec.names.is_labelled else row,
            hasconst=False,
        )
        if spec.rules.design is not None:
            self.data = FormulaData(self.data.orig_endog, self.data.orig_exog, hasconst=False)
            self.data.rules = spec.rules
        self.k_constant = int("Intercept" in columns or "const" in columns)
        self.data.xnames, self.data.ynames = columns, spec.names.outcome
        self.data.param_names = spec.coefficient_names
        self.family, self.cov_struct, self.formula = (
            spec.family,
            spec.cov_struct,
            spec.rules.formula,
        )
        self.nobs, self.num_group = spec.counts.points, spec.counts.clusters

    @property
    def endog(self) -> Any:
        """The outcome in the rows that are used, shape (n, L). One on disk is given whole."""
        if self._record.data is None:
            return None
        outcome = self._record.data.model_frame.outcome
        return outcome if is_out_of_core(outcome) else self._record.kept(outcome)

    @endog.setter
    def endog(self, _: Any) -> None:
        """The base class assigns its own copy, which is not needed."""

    @property
    def exog(self) -> Array | None:
        """The design in the rows that are used, shape (n, q), or (n, L, q) if it varies."""
        if self._record.data is None:
            return None
        covariates = self._record.data.model_frame.covariates.map(self._record.kept)
        if not covariates.varying:
            return covariates.scalars
        columns = map(covariates.column, range(len(self._record.spec.functions)))
        return np.stack(np.broadcast_arrays(*columns), axis=2)

    @exog.setter
    def exog(self, _: Any) -> None:
        """As for `endog`."""

    @property
    def groups(self) -> Array:
        """The cluster of each row that is used, shape (n,)."""
        labels = self._record.model_frame.groups
        return labels.levels.to_numpy()[self._record.kept(labels.codes)]

    @property
    def grid(self) -> pd.Index:
        """The L positions."""
        return self._record.spec.grid.index

    def fit(
        self,
        maxiter: int = 1,
        ctol: float = 1e-6,
        start_params: ArrayLike | None = None,
        *,
        smoothing: str | CrossValidation | ArrayLike | Mapping[str, float] = "auto",
        cov_type: Literal["bias_reduced", "robust", "naive", "bootstrap"] = "bias_reduced",
        scale: float | Literal["X2", "pointwise"] | None = None,
        rng: int | np.random.Generator | None = 0,
        n_jobs: int | None = None,
        progress: bool | Literal["auto"] = "auto",
        **unknown: object,
    ) -> FunctionalGEEResultsWrapper:
        """Estimate the curves.

        Parameters
        ----------
        maxiter : int
            0 keeps the initial working-independence fit, 1 takes one step from it, and more
            iterates to convergence.
        ctol : float
            Iteration stops when the next step is shorter than this, in standard errors.
        start_params : array_like, shape (p,) or (L, q), optional
            Coefficients, or curves, that take the place of the initial fit.
        smoothing : str, CrossValidation, float, array_like of shape (q,) or dict
            "auto" keeps whatever the data clearly show, and may improve between releases. "fastcv",
            "cv" and "iterated-cv" are the paper's cross-validations. Numbers are the lambda in
            ``sum_i W_i + lambda S``.
        cov_type : {"bias_reduced", "robust", "naive", "bootstrap"}
            "bias_reduced" is the cluster sandwich, corrected for few clusters and for the
            smoothing's bias. "robust" is the paper's plain sandwich, "naive" trusts the working
            covariance, and "bootstrap" resamples clusters.
        scale : {"X2", "pointwise"} or float, optional
            One Pearson estimate, one at each grid point, or a fixed value. The default is 1 for
            binomial, Poisson and negative binomial, and else "X2"; but a Gaussian outcome gets the
            paper's "pointwise" under any other smoothing than "auto", unless there is a ``lag()``.
        rng : int or numpy.random.Generator
            For folds and resampling. The default fit draws nothing.
        n_jobs : int, optional
            Threads: by default one for each core, up to 8. The numbers do not depend on it.
        progress : "auto" or bool
            "auto" shows a bar once a fit has lasted two seconds.

        Returns
        -------
        FunctionalGEEResults
            In its statsmodels wrapper.
        """
        refuse_keywords(unknown, self.fit)
        fitted, family = fit_model(
            self._record,
            maxiter=maxiter,
            ctol=ctol,
            start_params=start_params,
            smoothing=smoothing,
            cov_type=cov_type,
            scale=scale,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        issue_warnings(self._record.spec, fitted)
        return FunctionalGEEResultsWrapper(
            FunctionalGEEResults(self, self._record, fitted, family, model_from)
        )

    def predict(
        self,
        params: ArrayLike,
        exog: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        which: Literal["mean", "linear"] = "mean",
    ) -> Array:
        """The mean curves at given coefficients.

        Parameters
        ----------
        params : array_like, shape (p,)
        exog : array_like, shape (m, q) or (m, L, q), optional
            Design rows. The default is the model's own.
        offset, exposure : float or array_like, shape (m,) or (m, L), optional
        which : {"mean", "linear"}

        Returns
        -------
        ndarray, shape (m, L)
        """
        theta = fit_options.start_coefficients(params, self._record.spec)
        given = {"offset": offset, "exposure": exposure, "curves": None}
        return np.asarray(predict(self._record, theta, exog, False, given, which))

    def compare_cov_structs(
        self,
        cov_structs: Sequence[Structure | None] | Mapping[str, Structure | None],
        **fit_arguments: Any,
    ) -> pd.DataFrame:
        """Fit under several working correlations, and tabulate how they do.

        Parameters
        ----------
        cov_structs : list or dict
            Values for `cov_struct`. A dict's keys label the rows.
        **fit_arguments
            Passed to :meth:`fit`.

        Returns
        -------
        DataFrame, shape (structures, 8)
            In the given order: ``QIC``, ``QICu``, ``CIC`` (the QIC's trace term), ``band_width``
            (the joint bands' mean width relative to the first row's), ``edf``, ``converged``,
            the ``estimates``, and whether a curve clearly ``disagrees`` with that under
            independence. Smaller is better for the first four.
        """
        defaults = keyword_defaults(self.fit)
        refuse_keywords({k: v for k, v in fit_arguments.items() if k not in defaults}, self.fit)
        return compare(self._record, cov_structs, defaults | fit_arguments)

    def _overview(self) -> Overview:
        facts = model_facts(self._record.spec)
        return Overview("Functional GEE model", facts, notes=["fit() estimates its curves."])

    def __reduce__(self) -> tuple[Any, ...]:
        return reduction("model", **self._record.saved())


def model_from(record: ModelRecord) -> FunctionalGEE:
    model = FunctionalGEE.__new__(FunctionalGEE)
    model._install(record)
    return model


class FormulaData(PandasData):
    rules: NewDataRules

    @cached_property
    def design_info(self) -> patsy.DesignInfo:
        """Rebuilt only when asked for, as a saved formula may use a function that is absent."""
        return self.rules.restored_design().info

    @property
    def model_spec(self) -> patsy.DesignInfo:
        """The name that statsmodels 0.15 uses."""
        return self.design_info
