"""statsmodels objects by name and settings, so that files do not depend on its version."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from scipy import stats
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.families import links

from ..._core.correlation.structures import BlockDiagonal, Kronecker, resolve
from ..._core.families import Beta, NegativeBinomial, has_own_variance, with_alpha

_FAMILY_SETTINGS = {"NegativeBinomial": ("alpha",), "Tweedie": ("var_power", "eql")}
_LINK_SETTINGS = {"Power": ("power",), "NegativeBinomial": ("alpha",)}
_STRUCTURE_SETTINGS = ("dep_params", "grid", "max_lag", "scale")


def _is_from(module: Any, value: Any) -> bool:
    return getattr(module, type(value).__name__, None) is type(value)


def _settings(value: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


def describe_link(link: links.Link) -> Any:
    """A link of the user's own class, or with functions of their own, stays as it is."""
    if not _is_from(links, link):
        return link
    # The lower-case names are deprecated subclasses of the proper ones.
    name = next(kind.__name__ for kind in type(link).__mro__ if kind.__name__[0].isupper())
    saved = {"name": name, "settings": _settings(link, _LINK_SETTINGS.get(name, ()))}
    given = getattr(link, "dbn", None)
    family = getattr(given, "dist", given)
    kind = str(getattr(family, "name", ""))
    if given is not None and type(getattr(stats, kind, None)) is type(family):
        frozen = None if family is given else (given.args, given.kwds)
        saved["distribution"] = {"name": kind, "parameters": frozen}
    return saved if _state(build_link(saved), saved) == _state(link, saved) else link


def _state(link: links.Link, saved: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in vars(link).items() if k != "dbn" or "distribution" not in saved}


def build_link(saved: Any) -> links.Link:
    if not isinstance(saved, dict):
        return saved
    link = getattr(links, saved["name"])(**saved["settings"])
    if "distribution" in saved:
        link.dbn, frozen = (
            getattr(stats, saved["distribution"]["name"]),
            saved["distribution"]["parameters"],
        )
        if frozen is not None:
            link.dbn = link.dbn(*frozen[0], **frozen[1])
    return link


def describe_family(family: families.Family) -> Any:
    """A family of the user's own class stays as it is."""
    if not (_is_from(families, family) or type(family) in (Beta, NegativeBinomial)):
        return family
    name = type(family).__name__
    saved = {"name": name, "settings": _settings(family, _FAMILY_SETTINGS.get(name, ()))}
    if type(family) is NegativeBinomial:
        saved["name"] = "estimated NegativeBinomial"
    if has_own_variance(family):
        variance = family.variance
        settings = _settings(variance, ("power", "n", "alpha"))
        described = {"name": type(variance).__name__, "settings": settings}
        saved["variance"] = described if _is_from(families.varfuncs, variance) else variance
    return {**saved, "link": describe_link(family.link)}


def build_family(saved: Any) -> families.Family:
    if not isinstance(saved, dict):
        return saved
    name, link, settings = saved["name"], build_link(saved["link"]), saved["settings"]
    if name == "estimated NegativeBinomial":
        family = with_alpha(NegativeBinomial(link), settings["alpha"])
    elif name == "Beta":
        family = Beta(link)
    else:
        family = getattr(families, name)(link=link, check_link=False, **settings)
    variance = saved.get("variance")
    if isinstance(variance, dict):
        variance = getattr(families.varfuncs, variance["name"])(**variance["settings"])
    family.variance = variance or family.variance
    return family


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
