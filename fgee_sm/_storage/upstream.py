"""statsmodels objects by name and settings, so that files do not depend on its version."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from scipy.stats import rv_continuous
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.families import links

from .._covariance.structures import BlockDiagonal, Kronecker, resolve
from .._families import Beta, NegativeBinomial, has_own_variance, with_alpha

_FAMILY_SETTINGS = {"NegativeBinomial": ("alpha",), "Tweedie": ("var_power", "eql")}
_LINK_SETTINGS = {"Power": ("power",), "NegativeBinomial": ("alpha",)}
_STRUCTURE_SETTINGS = ("dep_params", "grid", "max_lag", "scale")


def _is_from(module: Any, value: Any) -> bool:
    return getattr(module, type(value).__name__, None) is type(value)


def _settings(value: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


def is_plain_link(value: Any) -> bool:
    """Whether its name and settings are all of it. Any other link is pickled whole."""
    if not _is_from(links, value) or type(value) is links.CDFLink:
        return False
    rebuilt = build_link(**describe_link(value))
    return _state(rebuilt) == _state(value)


def _state(link: links.Link) -> dict[str, Any]:
    # A copy of one of SciPy's distributions is that distribution; a frozen one has parameters.
    return {k: type(v) if isinstance(v, rv_continuous) else v for k, v in vars(link).items()}


def describe_link(link: links.Link) -> dict[str, Any]:
    # The lower-case names are deprecated subclasses of the proper ones.
    name = next(kind.__name__ for kind in type(link).__mro__ if kind.__name__[0].isupper())
    return {"name": name, "settings": _settings(link, _LINK_SETTINGS.get(name, ()))}


def build_link(name: str, settings: dict[str, Any]) -> links.Link:
    return getattr(links, name)(**settings)


def is_plain_family(value: Any) -> bool:
    is_known = _is_from(families, value) or type(value) in (Beta, NegativeBinomial)
    return is_known and not has_own_variance(value)


def describe_family(family: families.Family) -> dict[str, Any]:
    name = type(family).__name__
    settings = _settings(family, _FAMILY_SETTINGS.get(name, ()))
    if type(family) is NegativeBinomial:
        name = "estimated NegativeBinomial"
    return {"name": name, "link": family.link, "settings": settings}


def build_family(name: str, link: links.Link, settings: dict[str, Any]) -> families.Family:
    if name == "estimated NegativeBinomial":
        return with_alpha(NegativeBinomial(link), settings["alpha"])
    if name == "Beta":
        return Beta(link)
    return getattr(families, name)(link=link, check_link=False, **settings)


def is_structure(value: Any) -> bool:
    return _is_from(cov_struct, value)


def describe_structure(structure: cov_struct.CovStruct) -> dict[str, Any]:
    return {"name": type(structure).__name__, "settings": _settings(structure, _STRUCTURE_SETTINGS)}


def build_structure(name: str, settings: dict[str, Any]) -> cov_struct.CovStruct:
    # Upstream warns of grid=False, which the settings restore if the user had it.
    structure = getattr(cov_struct, name)(**({"grid": True} if "grid" in settings else {}))
    vars(structure).update(copy.deepcopy(settings))
    if hasattr(structure, "dist_func"):
        structure.dist_func = None  # a local function, which cannot be pickled
    return structure


def detached(given: Any) -> Any:
    """A copy of a valid `cov_struct` that shares nothing with the user's, or with a GEE's."""
    if isinstance(given, Kronecker | BlockDiagonal):
        return replace(
            given, longitudinal=detached(given.longitudinal), functional=detached(given.functional)
        )
    if isinstance(given, tuple | list):
        return tuple(map(detached, given))
    if is_structure(given):
        resolve(given)  # a custom dist_func must be refused, not lost
        return build_structure(**describe_structure(given))
    return copy.deepcopy(given)
