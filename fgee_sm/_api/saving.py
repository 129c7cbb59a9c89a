"""How models, results and curves are pickled: as a call of one public function."""

from __future__ import annotations

from typing import Any

from .._model.storage.versions import pack


def reduction(kind: str, **content: Any) -> tuple[Any, ...]:
    # By the public name that the pickle holds. Its module needs the very classes that are saved.
    from .. import from_state

    return from_state, (pack({"kind": kind, **content}),)
