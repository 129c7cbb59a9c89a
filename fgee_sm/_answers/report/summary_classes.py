"""The statsmodels summary classes, with formats that escape what users named."""

from __future__ import annotations

import html
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from . import formats
from .escaping import latex_text
from .summary import Content


class _Formats:
    _content: Content
    tables: list[Any]
    _own_tables: list[Any]

    def as_text(self) -> str:
        """The summary as text, 79 columns wide."""
        return "\n\n".join(
            [formats.as_text(self._current()), *(t.as_text() for t in self._added())]
        )

    def as_html(self) -> str:
        """The summary as HTML."""
        return "\n".join(
            [formats.as_html(self._current()), *(t.as_html() for t in self._added(html.escape))]
        )

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX that needs no packages; with a `label`, as a numbered table."""
        added = [_as_latex(table) for table in self._added(latex_text)]
        body = "\n".join([formats.as_latex(self._current()), *added])
        if not label:
            return body
        return f"\\begin{{table}}\n\\caption{{}}\n\\label{{{label}}}\n{body}\n\\end{{table}}"

    def as_csv(self) -> str:
        """The summary as CSV."""
        return formats.as_csv(self._current()) + "".join(map(_as_csv, self._added()))

    def _added(self, escape: Callable[[str], str] = str) -> list[SimpleTable]:
        """The tables that the user has added, as with `add_df`."""
        return [
            SimpleTable([[escape(cell) for cell in row] for row in self._cells(place)])
            for place, table in enumerate(self.tables)
            if not any(table is own for own in self._own_tables)
        ]

    def _cells(self, place: int) -> list[list[str]]:
        return [[str(cell) for cell in row] for row in self.tables[place].data]

    def _current(self) -> Content:
        """With what `add_extra_txt`, `add_text` or `add_title` changed."""
        extra: Any = getattr(self, "extra_txt", None) or []
        notes = extra.splitlines() if isinstance(extra, str) else list(extra)
        title = getattr(self, "title", self._content.title)
        return replace(self._content, notes=notes, title=title)


def _as_latex(table: SimpleTable) -> str:
    tabular = formats._latex_table("l" * len(table.data[0]), table.data)
    return f"\\begin{{center}}\n{tabular}\n\\end{{center}}"


def _as_csv(table: SimpleTable) -> str:
    return formats._csv(table.data)


class _Table(SimpleTable):
    """`formats` holds the table as HTML, LaTeX and CSV."""

    formats: tuple[str, str, str]

    def as_html(self, **_: Any) -> str:
        return self.formats[0]

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return (
            f"\\begin{{center}}\n{self.formats[1]}\n\\end{{center}}" if center else self.formats[1]
        )

    def as_csv(self, **_: Any) -> str:
        return self.formats[2]


def _design_cells(content: Content) -> list[list[str]]:
    return [*content.design_rows, *([*pair, "", ""] for pair in content.wide)]


class Summary(_Formats, summary.Summary):
    def __init__(self, content: Content) -> None:
        summary.Summary.__init__(self)
        design = _Table(_design_cells(content), title=content.title)
        design.formats = (
            formats.design_as_html(content),
            formats.design_as_latex(content),
            formats.design_as_csv(content),
        )
        rows = content.curve_rows
        curves = _Table(
            [row[1:] for row in rows], content.curve_header[1:], [row[0] for row in rows]
        )
        curves.formats = (
            formats.curves_as_html(content),
            formats.curves_as_latex(content),
            formats.curves_as_csv(content),
        )
        self._content, self.tables = content, [design, curves]
        self._own_tables = list(self.tables)
        self.extra_txt = "\n".join(content.notes)


class Summary2(_Formats, summary2.Summary):
    def __init__(self, content: Content) -> None:
        summary2.Summary.__init__(self)
        self._content, self.title, self.extra_txt = content, content.title, list(content.notes)
        self.add_df(pd.DataFrame(_design_cells(content)), index=False, header=False)
        self.add_df(content.curves.copy())
        self._own_tables = list(self.tables)

    def _cells(self, place: int) -> list[list[str]]:
        table, settings = self.tables[place], self.settings[place]
        rows = [["", *table.columns]] if settings["header"] else []
        rows += [[label, *row] for label, *row in table.itertuples()]
        return [
            [
                settings["float_format"] % cell if isinstance(cell, float) else str(cell)
                for cell in row[not settings["index"] :]
            ]
            for row in rows
        ]
