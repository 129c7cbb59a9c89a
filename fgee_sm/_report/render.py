"""The statsmodels summary classes, with formats that escape what users named."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from . import formats
from .summary import Content


class _Formats:
    _content: Content

    def as_text(self) -> str:
        """The summary as text, 79 columns wide."""
        return formats.as_text(self._current())

    def as_html(self) -> str:
        """The summary as HTML."""
        return formats.as_html(self._current())

    def as_latex(self) -> str:
        """The summary as LaTeX that needs no packages."""
        return formats.as_latex(self._current())

    def as_csv(self) -> str:
        """The summary as CSV."""
        return formats.as_csv(self._current())

    def _current(self) -> Content:
        """With what `add_extra_txt`, `add_text` or `add_title` changed."""
        extra: Any = getattr(self, "extra_txt", None) or []
        notes = extra.splitlines() if isinstance(extra, str) else list(extra)
        title = getattr(self, "title", self._content.title)
        return replace(self._content, notes=notes, title=title)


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
        self.extra_txt = "\n".join(content.notes)


class Summary2(_Formats, summary2.Summary):
    def __init__(self, content: Content) -> None:
        summary2.Summary.__init__(self)
        self._content, self.title, self.extra_txt = content, content.title, list(content.notes)
        self.add_df(pd.DataFrame(_design_cells(content)), index=False, header=False)
        self.add_df(content.curves.copy())
