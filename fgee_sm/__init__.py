"""Longitudinal functional regression by one-step penalized GEE, for statsmodels."""

from . import datasets
from ._api.channel_estimates import ChannelEstimates
from ._api.channel_models import ChannelModels, fgee_channels
from ._api.channel_results import ChannelResults
from ._api.curve_estimates import CurveEstimates, CurvePrediction
from ._api.loading import from_state, load
from ._api.model import FunctionalGEE
from ._api.results import FunctionalGEEResults, FunctionalGEEResultsWrapper
from ._core.bases.specs import Constant, CustomBasis, PSpline, TensorProduct
from ._core.correlation.factor import CustomFactor
from ._core.correlation.fpca import FPCA
from ._core.correlation.multilevel import Multilevel
from ._core.correlation.one_parameter import AR1, Exchangeable
from ._core.correlation.structures import BlockDiagonal, Kronecker
from ._core.correlation.toeplitz import AR, MA, RBF, Matern
from ._core.correlation.without_distance import FixedCorrelation
from ._core.families import Beta, NegativeBinomial
from ._input.containers.events import bin_events
from ._input.containers.stacking import stack_curves
from ._model.fit_options import CrossValidation

__version__ = "0.1.0"

fgee = FunctionalGEE.from_formula

__all__ = [
    "AR",
    "AR1",
    "FPCA",
    "MA",
    "RBF",
    "Beta",
    "BlockDiagonal",
    "ChannelEstimates",
    "ChannelModels",
    "ChannelResults",
    "Constant",
    "CrossValidation",
    "CurveEstimates",
    "CurvePrediction",
    "CustomBasis",
    "CustomFactor",
    "Exchangeable",
    "FixedCorrelation",
    "FunctionalGEE",
    "FunctionalGEEResults",
    "FunctionalGEEResultsWrapper",
    "Kronecker",
    "Matern",
    "Multilevel",
    "NegativeBinomial",
    "PSpline",
    "TensorProduct",
    "bin_events",
    "datasets",
    "fgee",
    "fgee_channels",
    "from_state",
    "load",
    "stack_curves",
]

# Pickles and reprs then name this module, which stays, and not the private ones, which may move.
for _name in __all__:
    if _name not in ("datasets", "fgee"):
        globals()[_name].__module__ = __name__
