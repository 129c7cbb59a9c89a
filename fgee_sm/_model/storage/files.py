"""Pickle files, written whole or not at all."""

from __future__ import annotations

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Any

_PROTOCOL = 4


def write(value: Any, fname: Any) -> None:
    if hasattr(fname, "write"):
        fname.write(pickle.dumps(value, _PROTOCOL))
        return
    target = Path(fname).resolve()  # so that a symbolic link stays one
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {fname}: there is no folder {target.parent}.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            pickle.dump(value, file, _PROTOCOL)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(fname: Any) -> Any:
    try:
        if hasattr(fname, "read"):
            return pickle.load(fname)
        with open(fname, "rb") as file:
            return pickle.load(file)
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(
            f"{fname} is cut short, or does not hold saved results: {error}"
        ) from error
