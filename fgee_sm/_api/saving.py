"""How models, results and curves are pickled: as a call of one public function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._storage.versions import pack, unpack

BUILDERS: dict[str, Callable[..., Any]] = {}
"""For each kind of saved object, what rebuilds it. The modules of those classes fill it in."""


def reduction(kind: str, **content: Any) -> tuple[Any, ...]:
    return from_state, (pack({"kind": kind, **content}),)


def from_state(state: dict[str, Any]) -> Any:
    """Rebuild a saved object. Pickles call this; there is no need to call it yourself.

    Parameters
    ----------
    state : dict
        The ``format_version`` and the ``content``.

    Returns
    -------
    FunctionalGEE, FunctionalGEEResults or CurveEstimates
    """
    content = unpack(state)
    return BUILDERS[content.pop("kind")](**content)
