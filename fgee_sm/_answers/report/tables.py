"""DataFrames that say what they hold, and whose exports can go into a paper."""

from __future__ import annotations

import html
import os
import re
import textwrap
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ..._common import check_count
from .descriptions import number, p_value
from .escaping import csv_text, latex_text
from .formats import WIDTH

_MEASURED, _MOST_DECIMALS = ["estimate", "se", "lower", "upper"], 6
_P_VALUES, _EFFECT_SIZES = ("pvalue", "p_equivalence"), ("d", "d_lower", "d_upper")
_WIDEST, _LONGEST_TERM = 60, 14  # characters
_HEADINGS: dict[Hashable, str] = {"se": "SE", "pvalue": "p", "p_equivalence": "p (equivalence)"}
_HEADINGS |= {"d_lower": "d, lower", "d_upper": "d, upper"}
_HEADINGS |= {
    n: n.capitalize()
    for n in ("channel", "term", "window", "start", "stop", "estimate", "lower", "upper")
}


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
        notes = (textwrap.fill(note, WIDTH, break_on_hyphens=False) for note in _notes(self))
        return "\n".join([repr(_with_plain_durations(self)), *notes])

    def _repr_html_(self) -> str | None:
        table = _with_plain_durations(self)._repr_html_()
        return table and table + _paragraphs(self)

    def to_excel(self, *args: Any, **options: Any) -> None:
        """As ``DataFrame.to_excel``, with the notes under the table."""
        _to_excel(self, *args, **options)


def with_notes(frame: pd.DataFrame, notes: tuple[str, ...]) -> pd.DataFrame:
    """The plain frame, unless there is something to say under it."""
    if not notes:
        return frame
    labelled = LabelledFrame(frame)
    labelled.attrs = {**frame.attrs, "notes": notes}
    return labelled


class EffectTable(pd.DataFrame):
    """A DataFrame whose text stays text in ``to_string``, ``to_html``, ``to_latex`` and ``to_csv``.

    The first three round evenly, to `digits` decimals, give names in words, and end with a note.
    All leave out an index that only counts the rows.
    """

    @property
    def _constructor(self) -> type[EffectTable]:
        return EffectTable

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)  # so that no pickle names a private class

    def __repr__(self) -> str:
        # A frame's own would leave out the middle columns, which hold the estimates.
        return str(self.to_string(max_rows=pd.get_option("display.max_rows")))

    def _repr_html_(self) -> str | None:
        return self.to_html(max_rows=pd.get_option("display.max_rows"))

    def to_string(
        self, buf: Any = None, *, digits: int | None = None, **options: Any
    ) -> str | None:
        """As ``DataFrame.to_string``."""
        encoding = options.pop("encoding", None)
        text = self._in_words(options).to_string(**self._for_reading(options, digits))
        notes = [textwrap.fill(note, max(WIDTH, text.find("\n"))) for note in _notes(self)]
        return _written("\n".join([text, *notes]), buf, encoding)

    def to_html(self, buf: Any = None, *, digits: int | None = None, **options: Any) -> str | None:
        """As ``DataFrame.to_html``."""
        # Notebooks would typeset whatever lies between two dollar signs.
        options.setdefault("classes", "tex2jax_ignore mathjax_ignore")
        encoding = options.pop("encoding", None)
        text = self._in_words(options).to_html(**self._for_reading(options, digits))
        return _written(text + _paragraphs(self), buf, encoding)

    def round(self, decimals: Any = 0, *args: Any, **options: Any) -> pd.DataFrame:
        """As ``DataFrame.round``. A p-value that becomes zero prints as below the last digit."""
        rounded = super().round(decimals, *args, **options)
        common = decimals if np.ndim(decimals) == 0 and not isinstance(decimals, dict) else None
        of_p = decimals.get("pvalue") if common is None else common
        rounded.attrs = {**self.attrs, "digits": common and max(common, 0), "p digits": of_p}
        return rounded

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """As ``DataFrame.to_csv``. Text that would start a formula begins with an apostrophe."""
        return _inert(self).to_csv(path_or_buf, **{"index": self._has_labels(), **options})

    def to_excel(self, *args: Any, **options: Any) -> None:
        """As ``DataFrame.to_excel``, with the note under the table."""
        _to_excel(self, *args, **options)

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
        digits: int | None = None,
    ) -> str | None:
        """A ``tabular`` that needs no packages. The arguments are as for ``DataFrame.to_latex``.

        The `caption` and the `label` are LaTeX, and put it in a ``table``.
        """
        listed = None if isinstance(header, bool) else header
        frame = self._in_words({"columns": columns, "header": listed, "aligns": column_format})
        frame = frame if columns is None else frame[list(columns)]
        titles = list(listed or (_HEADINGS.get(name, name) for name in frame.columns))
        if len(titles) != frame.shape[1]:
            raise ValueError(f"header has {len(titles)} names for {frame.shape[1]} columns.")
        if self._has_labels() if index is None else index:
            titles = [name or "" for name in frame.index.names] + titles
            frame = frame.reset_index(allow_duplicates=True)
        text = latex_text if escape else str
        cells = [
            _latex_column(
                column,
                na_rep,
                self._formatter(name, digits)
                if float_format is None or name in _P_VALUES
                else float_format,
                text,
            )
            for name, column in frame.items()
        ]
        aligns = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
        heads = None if header is False else [text(str(title)) for title in titles]
        is_grouped = column_format is None and listed is None and frame.columns[0] == "term"
        lines = _tabular(cells, heads, column_format or aligns, is_grouped)
        if notes := " ".join(map(latex_text, _notes(self))):
            lines.append(rf"\par\smallskip\parbox{{0.9\linewidth}}{{\footnotesize {notes}}}")
        named = {"caption": caption and re.sub(r"(?<!\\)%", r"\\%", caption), "label": label}
        heading = [rf"\{name}{{{value}}}" for name, value in named.items() if value]
        if heading:
            lines = [r"\begin{table}", r"\centering", *heading, *lines, r"\end{table}"]
        return _written("\n".join(lines) + "\n", buf)

    def _has_labels(self) -> bool:
        return self.index.name is not None or self.index.dtype.kind not in "iu"

    def _in_words(self, options: dict[str, Any]) -> pd.DataFrame:
        """Without the scale in each row, if the note has it and no option counts the columns."""
        frame, words = _with_plain_durations(self), self.attrs.get("words", {})
        if "term" in frame and frame.columns.is_unique and any(k != v for k, v in words.items()):
            frame["term"] = [words.get(term, term) for term in frame["term"]]
        counts = any(
            pd.api.types.is_list_like(option) for option in options.values()
        ) or options.get("aligns")
        is_said = "label" in self.attrs and "scale" in frame and frame["scale"].nunique() == 1
        return frame.drop(columns="scale") if is_said and not counts else frame

    def _for_reading(self, options: dict[str, Any], digits: int | None) -> dict[str, Any]:
        defaults: dict[str, Any] = {"index": self._has_labels()}
        if options.get("float_format") is None:
            floats = [name for name, dtype in self.dtypes.items() if dtype.kind == "f"]
            defaults["formatters"] = {name: self._formatter(name, digits) for name in floats}
        return {**defaults, **options}

    def _formatter(self, column: Hashable, digits: int | None) -> Callable[[float], str]:
        if digits is not None:
            digits = check_count("digits", digits, 0)
        if column in _P_VALUES:
            rounded = self.attrs.get("p digits")
            return partial(p_value, digits=3 if rounded is None else int(np.clip(rounded, 0, 3)))
        if str(column).startswith(("channel", "term", "window", "start", "stop")):
            return "{:.10g}".format
        if column in _EFFECT_SIZES:
            return "{:.2f}".format
        if column not in _MEASURED:
            return "{:.1f}".format if column == "df" else number
        digits = self.attrs.get("digits") if digits is None else digits
        decimals = self._decimals() if digits is None else digits
        if decimals > _MOST_DECIMALS and digits is None:
            return "{:.2e}".format
        return lambda value: f"{round(value, decimals) + 0.0:.{decimals}f}"

    def _decimals(self) -> int:
        """As many as give two digits to the least error, among those that are not negligible."""
        if "se" in self:
            sizes = self["se"].to_numpy(float)
        elif "errors" in self.attrs:
            sizes = np.array(self.attrs["errors"])
        else:
            sizes = np.abs(self.filter(_MEASURED).to_numpy(float).ravel()) / 10
        sizes = sizes[np.isfinite(sizes)]
        sizes = sizes[sizes > 1e-3 * sizes.max(initial=0)]
        return max(0, 1 - int(np.floor(np.log10(sizes.min())))) if len(sizes) else 2


def _tabular(
    cells: list[list[str]], heads: list[str] | None, aligns: str, may_group: bool
) -> list[str]:
    """A wide table is set small, with each term as a heading over its rows, to fit a page."""
    longest = [max(map(len, column), default=0) for column in cells]
    is_wide = sum(longest) + 2 * len(cells) > _WIDEST
    is_grouped = may_group and is_wide and longest[0] > _LONGEST_TERM and len(cells) > 1
    first = int(is_grouped)
    lines = [rf"\begin{{tabular}}{{{aligns[first:]}}}", r"\hline"]
    if heads is not None:
        lines += [" & ".join(heads[first:]) + r" \\", r"\hline"]
    for term, rows in groupby(zip(*cells, strict=True), lambda row: row[0]):
        if is_grouped:
            lines.append(rf"\multicolumn{{{len(cells) - 1}}}{{l}}{{\textit{{{term}}}}} \\")
        lines += [r"\quad " * is_grouped + " & ".join(row[first:]) + r" \\" for row in rows]
    lines += [r"\hline", r"\end{tabular}"]
    return [r"{\footnotesize\setlength{\tabcolsep}{4pt}", *lines, "}"] if is_wide else lines


def seconds_text(seconds: float) -> str:
    return f"{seconds:.10g} s"


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before any text that would start a spreadsheet's formula."""

    def inert(value: Any) -> Any:
        return csv_text(value) if isinstance(value, str) else value

    frame = _with_plain_durations(table).rename(index=inert, columns=inert)
    frame.index.names = list(map(inert, frame.index.names))
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            frame.isetitem(place, frame.iloc[:, place].astype(object).map(inert))
    return frame


def _to_excel(
    table: pd.DataFrame, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any
) -> None:
    """As ``DataFrame.to_excel``, with the notes under the table."""
    with ExitStack() as stack:
        if not isinstance(excel_writer, pd.ExcelWriter):
            names = ("engine", "storage_options", "engine_kwargs")
            opening = {name: options.pop(name) for name in names if name in options}
            excel_writer = stack.enter_context(pd.ExcelWriter(excel_writer, **opening))
        _inert(table).to_excel(excel_writer, sheet_name=sheet_name, **options)
        height = options.get("startrow", 0) + table.columns.nlevels + len(table) + 1
        place = {"startrow": height, "startcol": options.get("startcol", 0)}
        notes = pd.DataFrame([csv_text(note) for note in _notes(table)])
        notes.to_excel(excel_writer, sheet_name=sheet_name, header=False, index=False, **place)


def _with_plain_durations(table: pd.DataFrame) -> pd.DataFrame:
    """pandas would write 200 ms before an onset as -1 days +23:59:59.8."""
    frame = pd.DataFrame(table).copy()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            seconds = frame.iloc[:, place].dt.total_seconds()
            frame.isetitem(place, seconds.map(seconds_text, na_action="ignore"))
    return frame


def _latex_column(
    values: pd.Series,
    na_rep: str,
    float_format: str | Callable[[float], str],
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
            shown = float_format(value)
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
