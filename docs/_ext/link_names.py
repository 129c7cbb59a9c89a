"""Link the public names in prose, such as ``results.summary()``, to their place in the API."""

from __future__ import annotations

import inspect
import re
from functools import reduce

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import fgee_sm

_NAME = re.compile(r"(?:fgee_sm\.)?(?P<path>[A-Za-z_][\w.]*)(?P<call>\(.*\))?", re.DOTALL)
_SINGLE = {
    "estimates": "CurveEstimates",
    "results": "FunctionalGEEResults",
    "model": "FunctionalGEE",
}
_CHANNELS = {"estimates": "ChannelEstimates", "results": "ChannelResults", "model": "ChannelModels"}
_ROLES = {  # of the manual's variables
    "effect": "estimates",
    "kernel": "estimates",
    "means": "estimates",
    "results": "results",
    "model": "model",
}
_TERM_PAGES = {"s": "models", "lag": "lags"}  # these exist only inside formulas
_UNLINKED = (nodes.reference, nodes.title, addnodes.pending_xref, addnodes.desc_signature)


def find_target(text: str, page: str) -> str | None:
    """The full public name that a piece of code on a page stands for."""
    match = _NAME.fullmatch(text)
    if match is None or re.match(r"exp\(.+\)", text):  # that is the function, not our method
        return None
    path, is_call = match["path"], bool(match["call"])
    if path.partition(".")[0] in fgee_sm.__all__:
        return f"fgee_sm.{path}" if _find(path) is not None else None
    variable, _, member = path.rpartition(".")
    owners = _owners(variable, page)
    for owner in owners:
        found = _find(f"{owner}.{member}")
        # A plain word, such as "test" or "family", is as likely to be an argument.
        is_clear = is_call or variable or member == "coef" or ("_" in member and callable(found))
        if found is not None and is_clear:
            return f"fgee_sm.{owner}.{member}"
    # An attribute of instances is not found on the class. Sphinx drops a link that leads nowhere.
    return f"fgee_sm.{owners[0]}.{member}" if variable and owners else None


def _owners(variable: str, page: str) -> tuple[str, ...]:
    """The classes that a variable may hold, the likeliest first."""
    is_channels = "channel" in page.lower() or page in ("gallery/eeg", "gallery/muscles")
    first, second = (_CHANNELS, _SINGLE) if is_channels else (_SINGLE, _CHANNELS)
    if variable == "":
        classes = (*first.values(), *second.values())
        own = page.rpartition(".")[2]
        return (own, *classes) if own in classes else classes
    role = _ROLES.get(variable)
    return () if role is None else (first[role], second[role])


def _find(path: str) -> object:
    try:
        *parents, name = path.split(".")
        return inspect.getattr_static(reduce(getattr, parents, fgee_sm), name)
    except AttributeError:
        return None


def _is_ours(literal: nodes.literal) -> bool:
    before = literal.previous_sibling()
    return before is None or before.astext().split()[-1:] != ["statsmodels"]


def _is_prose(node: nodes.Element) -> bool:
    return node.parent is None or (not isinstance(node, _UNLINKED) and _is_prose(node.parent))


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    page = app.env.docname
    for literal in list(doctree.findall(nodes.literal)):
        if not (_is_prose(literal) and _is_ours(literal)):
            continue
        text = literal.astext()
        term, bracket, _ = text.partition("(")
        if bracket and _TERM_PAGES.get(term, page) != page:
            kind = {"refdomain": "std", "reftype": "doc", "reftarget": f"/{_TERM_PAGES[term]}"}
        elif target := find_target(text, page):
            kind = {"refdomain": "py", "reftype": "obj", "reftarget": target}
        else:
            continue
        link = addnodes.pending_xref("", literal.deepcopy(), refdoc=page, refexplicit=True, **kind)
        literal.replace_self(link)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
