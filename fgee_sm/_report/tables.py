"""DataFrames that say what they hold, and whose exports can go into a paper."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .descriptions import number
from .escaping import csv_text, latex_text

_SMALLEST_P = 0.001


def _notes(frame: pd.DataFrame) -> list[str]:
    return list(filter(None, [frame.attrs.get("label"), *frame.attrs.get("notes", ())]))


def _paragraphs(frame: pd.DataFrame) -> str:
    return "".join(f"\n<p>{html.escape(note)}</p>" for note in _notes(frame))


class LabelledFrame(pd.DataFrame):
    """A DataFrame that shows ``attrs["label"]`` and ``attrs["notes"]`` under its rows."""

    @property
    def _constructor(self) -> type[LabelledFrame]:
        return LabelledFrame

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)  # so that no pickle names a private class

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *_notes(self)])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + _paragraphs(self)


def with_notes(frame: pd.DataFrame, notes: tuple[str, ...]) -> pd.DataFrame:
    """The plain frame, unless there is something to say under it."""
    if not notes:
        return frame
    labelled = LabelledFrame(frame)
    labelled.attrs = {**frame.attrs, "notes": notes}
    return labelled


class EffectTable(pd.DataFrame):
    """A DataFrame whose text stays text in ``to_string``, ``to_html``, ``to_latex`` and ``to_csv``.

    The first three round for reading and end with ``attrs["notes"]``. All leave out an index that
    only counts the rows.
    """

    @property
    def _constructor(self) -> type[EffectTable]:
        return EffectTable

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)  # so that no pickle names a private class

    def __repr__(self) -> str:
        # A frame's own would leave out the middle columns, which hold the estimates.
        return str(self.to_string(max_rows=pd.get_option("display.max_rows")))

    def to_string(self, buf: Any = None, **options: Any) -> str | None:
        """As ``DataFrame.to_string``."""
        encoding = options.pop("encoding", None)
        text = _with_plain_durations(self).to_string(**self._for_reading(options))
        return _written("\n".join([text, *_notes(self)]), buf, encoding)

    def _repr_html_(self) -> str | None:
        return self.to_html(max_rows=pd.get_option("display.max_rows"))

    def to_html(self, buf: Any = None, **options: Any) -> str | None:
        """As ``DataFrame.to_html``."""
        # Notebooks would typeset whatever lies between two dollar signs.
        options.setdefault("classes", "tex2jax_ignore mathjax_ignore")
        encoding = options.pop("encoding", None)
        text = _with_plain_durations(self).to_html(**self._for_reading(options))
        return _written(text + _paragraphs(self), buf, encoding)

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """As ``DataFrame.to_csv``. Text that would start a formula begins with an apostrophe."""

        def inert(value: Any) -> Any:
            return csv_text(value) if isinstance(value, str) else value

        frame = _with_plain_durations(self).rename(index=inert, columns=inert)
        frame.index.names = list(map(inert, frame.index.names))
        for place, dtype in enumerate(frame.dtypes):
            if dtype.kind not in "biuf":
                frame.isetitem(place, frame.iloc[:, place].astype(object).map(inert))
        return frame.to_csv(path_or_buf, **{"index": self._has_labels(), **options})

    def to_latex(
        self,
        buf: str | os.PathLike[str] | IO[str] | None = None,
        *,
        columns: Sequence[Hashable] | None = None,
        header: bool | Sequence[str] = True,
        index: bool | None = None,
        na_rep: str = "",
        float_format: str | Callable[[float], str] | None = None,
        column_format: str | None = None,
        escape: bool = True,
        caption: str | None = None,
        label: str | None = None,
    ) -> str | None:
        """A ``tabular`` that needs no packages. The arguments are as for ``DataFrame.to_latex``.

        The `caption` and the `label` are LaTeX, and put it in a ``table``.
        """
        frame = _with_plain_durations(self if columns is None else self[list(columns)])
        titles = list(frame.columns if isinstance(header, bool) else header)
        if len(titles) != frame.shape[1]:
            raise ValueError(f"header has {len(titles)} names for {frame.shape[1]} columns.")
        if self._has_labels() if index is None else index:
            titles = [name or "" for name in frame.index.names] + titles
            frame = frame.reset_index(allow_duplicates=True)
        text = latex_text if escape else str
        cells = [_latex_column(own, na_rep, float_format, text) for _, own in frame.items()]
        aligns = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
        lines = [rf"\begin{{tabular}}{{{column_format or aligns}}}", r"\hline"]
        if header is not False:
            lines += [" & ".join(text(str(title)) for title in titles) + r" \\", r"\hline"]
        lines += [" & ".join(row) + r" \\" for row in zip(*cells, strict=True)]
        lines += [r"\hline", r"\end{tabular}"]
        lines += [rf"\par {{\footnotesize {latex_text(note)}}}" for note in _notes(self)]
        named = {"caption": caption, "label": label}
        heading = [rf"\{name}{{{value}}}" for name, value in named.items() if value]
        if heading:
            lines = [r"\begin{table}", r"\centering", *heading, *lines, r"\end{table}"]
        return _written("\n".join(lines) + "\n", buf)

    def _has_labels(self) -> bool:
        return self.index.name is not None or self.index.dtype.kind not in "iu"

    def _for_reading(self, options: dict[str, Any]) -> dict[str, Any]:
        defaults: dict[str, Any] = {"index": self._has_labels()}
        if options.get("float_format") is None:
            floats = [name for name, dtype in self.dtypes.items() if dtype.kind == "f"]
            defaults["formatters"] = {name: _formatter(name) for name in floats}
        return {**defaults, **options}


def _with_plain_durations(table: pd.DataFrame) -> pd.DataFrame:
    """pandas would write 200 ms before an onset as -1 days +23:59:59.8."""
    frame = pd.DataFrame(table).copy()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            seconds = frame.iloc[:, place].dt.total_seconds()
            frame.isetitem(place, seconds.map("{:.10g} s".format, na_action="ignore"))
    return frame


def _formatter(column: Hashable) -> Callable[[float], str]:
    if column == "pvalue":
        return lambda p: f"<{_SMALLEST_P}" if p < _SMALLEST_P else f"{p:.3f}"
    if str(column).startswith(("term", "window", "start", "stop")):
        return "{:.10g}".format
    return "{:.1f}".format if column == "df" else number


def _latex_column(
    values: pd.Series,
    na_rep: str,
    float_format: str | Callable[[float], str] | None,
    text: Callable[[str], str],
) -> list[str]:
    def cell(value: Any) -> str:
        if pd.isna(value) is True:
            return na_rep
        if values.dtype.kind not in "iuf":
            return text(str(value))
        if values.dtype.kind != "f":
            shown = str(value)
        elif isinstance(float_format, str):
            shown = float_format % value if "%" in float_format else float_format.format(value)
        else:
            shown = (float_format or _formatter(values.name))(value)
        shown = latex_text(shown)
        return f"$-${shown[1:]}" if shown.startswith("-") else shown

    return [cell(value) for value in values]


def _written(
    text: str, buf: str | os.PathLike[str] | IO[str] | None, encoding: str | None = None
) -> str | None:
    if buf is None:
        return text
    if isinstance(buf, str | os.PathLike):
        Path(buf).expanduser().write_text(text, encoding=encoding or "utf-8")
    else:
        buf.write(text)
    return None
