"""The format's version, and the way from each older one to the next."""

from __future__ import annotations

from typing import Any

from . import version_1, version_2, version_3
from .plain_values import plain, restored

FORMAT_VERSION = 4

_MIGRATIONS = {1: version_1.upgraded, 2: version_2.upgraded, 3: version_3.upgraded}


def pack(content: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "content": plain(content)}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    version, content = state["format_version"], state["content"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"These results were saved in format version {version}, but this fgee_sm reads up to "
            f"version {FORMAT_VERSION}. Upgrade fgee_sm."
        )
    for older in range(version, FORMAT_VERSION):
        content = _MIGRATIONS[older](content)
    return dict(restored(content))
