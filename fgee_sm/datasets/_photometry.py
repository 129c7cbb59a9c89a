"""Real recordings, which are fetched on first use."""

from __future__ import annotations

import gzip
import hashlib
import io
import os
import zlib
from pathlib import Path

import pandas as pd

_URL = (
    "https://raw.githubusercontent.com/gloewing/photometry_FLMM/"
    "6139fc14acd3f0f8d60608f9d8850fe19f240e61/"
    "Tutorials/Photometry%20FLMM%20Guide%20Part%20I/binary.csv"
)
_SHA256 = "db92c36f5c45961e442cd0d807f99f9677e81014c8fa181a5f41d22790ec8b56"
_NAME, _VARIABLE = "photometry_cue.csv", "FGEE_SM_DATA"


def fetch_photometry() -> pd.DataFrame:
    """Dopamine in seven mice, around a cue that predicts a reward and one that does not.

    The file is downloaded once, into your cache folder or the folder that the environment variable
    ``FGEE_SM_DATA`` names. Without a network, put it in that folder yourself, as
    ``photometry_cue.csv`` or ``photometry_cue.csv.gz``. Its SHA-256 hash is checked on every use.

    The recordings are by Jeong et al. (2022), *Science* 378, eabq6740. Loewinger et al. prepared
    them, and share them under CC0 in the repository ``gloewing/photometry_FLMM``.

    Returns
    -------
    DataFrame, shape (690, 129)
        One row for each trial. ``id`` is the mouse, and ``cs`` is 0 for the cue that predicts the
        reward (CS+) and 1 for the other (CS-). ``photometry.1`` to ``photometry.125`` cover five
        seconds at 25 Hz, with the cue at two seconds. ``session`` is always 1. ``trial`` is
        missing in all CS- rows, so do not drop incomplete rows, or pass it as `time`.

    Raises
    ------
    OSError
        If the file is not in the folder, and cannot be downloaded.
    ValueError
        If the file is not the expected one.
    """
    import pooch  # late, as it imports a whole web client

    folder = Path(os.environ.get(_VARIABLE) or pooch.os_cache("fgee_sm")).expanduser()
    for path in (folder / _NAME, folder / f"{_NAME}.gz"):
        if path.is_file():  # pooch would replace a file with another hash, which may be the user's
            return _read(path)
    try:
        path = Path(pooch.retrieve(_URL, f"sha256:{_SHA256}", _NAME, folder))
    except OSError as error:
        raise OSError(
            f"The photometry data are not in {folder}, and could not be downloaded there "
            f"({type(error).__name__}). Get {_URL} in another way, save it as {_NAME}, and set the "
            f"environment variable {_VARIABLE} to its folder."
        ) from error
    return _read(path)


def _read(path: Path) -> pd.DataFrame:
    content = path.read_bytes()
    try:
        content = gzip.decompress(content) if path.suffix == ".gz" else content
    except (OSError, EOFError, zlib.error):
        content = b""
    if hashlib.sha256(content).hexdigest() != _SHA256:
        raise ValueError(
            f"{path} is damaged or was edited: its SHA-256 hash is not {_SHA256}. Move it away, "
            "and the data will be downloaded again."
        )
    return pd.read_csv(io.BytesIO(content)).copy()  # in one block, so that columns add quickly
