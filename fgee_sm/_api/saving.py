"""How models, results and curves are pickled: as a call of one public function."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from .._common import Array
from .._model.storage.versions import pack


def reduction(kind: str, **content: Any) -> tuple[Any, ...]:
    # By the public name that the pickle holds. Its module needs the very classes that are saved.
    from .. import from_state

    return from_state, (pack({"kind": kind, **content}),)


def channel_reduction(
    kind: str, members: Mapping[Hashable, Any], units: Mapping[Hashable, Array], **content: Any
) -> tuple[Any, ...]:
    """Each of the `members` is pickled as it would be alone."""
    return reduction(f"channel {kind}", members=dict(members), units=dict(units), **content)
