"""A summary's content as text, HTML, LaTeX and CSV. Users' names stay text in each."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from .escaping import csv_text, latex_text
from .summary import Content, Pairs

WIDTH = 79
_HALF = 38
_WIDEST_NAME = 25
_LONGEST_LATEX_NAME = 16
_LETTER = 0.55  # em; a little more than a digit's width


def as_text(content: Content) -> str:
    lines = [content.title.center(WIDTH).rstrip(), "=" * WIDTH]
    for row in content.design_rows:
        halves = [
            label + " " + value.rjust(_HALF - len(label) - 1) for label, value in (row[:2], row[2:])
        ]
        lines += (
            ["   ".join(halves)] if len(halves[0]) == _HALF else [halves[0], halves[1].rjust(WIDTH)]
        )
    lines.append("-" * WIDTH)
    lines += [*pairs_as_text(content.wide), "=" * WIDTH, *curves_as_text(content), "=" * WIDTH]
    for note in content.notes:
        lines += textwrap.wrap(note, WIDTH, subsequent_indent="  ")
    return "\n".join(lines)


def pairs_as_text(pairs: Pairs) -> list[str]:
    indent, lines = max(len(label) for label, _ in pairs) + 2, []
    for label, value in pairs:
        lines += textwrap.wrap(
            value, WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent
        )
    return lines


def curves_as_text(content: Content) -> list[str]:
    rows = [content.curve_header, *content.curve_rows]
    widths = [max(len(row[index]) for row in rows) for index in range(5)]
    widths[0] = max(len(row[0]) if len(row[0]) <= _WIDEST_NAME else 2 for row in rows)
    room = WIDTH - sum(widths) - 2 * len(widths)
    lines = []
    for name, *numbers, intervals in rows:
        if len(name) > widths[0]:  # a long name gets a line of its own
            lines += textwrap.wrap(name, WIDTH, subsequent_indent="  ")
            name = ""
        start = "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
        # Break between intervals, not inside one.
        parts = textwrap.wrap(re.sub(r"(?<=[,\]]) ", "\0", intervals), room, break_on_hyphens=False)
        for left, right in zip_longest([start], parts, fillvalue=""):
            lines.append(left.ljust(len(start) + 2) + right.replace("\0", " "))
        if not any(line.startswith("-" * WIDTH) for line in lines):
            lines.append("-" * WIDTH)
    return lines


def _html_text(text: str) -> str:
    # Notebooks would typeset whatever lies between two dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def html_paragraph(text: str, style: str = "") -> str:
    opening = f'<p style="{style}">' if style else "<p>"
    return f"{opening}{_html_text(text)}</p>"


def _html_cell(tag: str, text: str, align: str, columns: int = 1) -> str:
    escaped = _html_text(text)
    reach = f' colspan="{columns}"' if columns > 1 else ""
    return f'<{tag}{reach} style="text-align: {align}; padding: 2px 8px">{escaped}</{tag}>'


def _html_table(rows: Iterable[Iterable[str]], caption: str = "") -> str:
    lines = [f"<caption>{html.escape(caption)}</caption>"] if caption else []
    lines += [f"<tr>{''.join(row)}</tr>" for row in rows]
    return "\n".join(['<table class="simpletable" style="margin-bottom: 1em">', *lines, "</table>"])


def pairs_as_html(pairs: Pairs) -> str:
    return _html_table(
        [_html_cell("th", label, "left"), _html_cell("td", value, "left")] for label, value in pairs
    )


def design_as_html(content: Content) -> str:
    kinds = [("th", "left"), ("td", "right")] * 2
    rows = [
        [_html_cell(tag, text, align) for (tag, align), text in zip(kinds, row, strict=True)]
        for row in content.design_rows
    ]
    rows += [
        [_html_cell("th", label, "left"), _html_cell("td", value, "left", 3)]
        for label, value in content.wide
    ]
    return _html_table(rows, content.title)


def curves_as_html(content: Content) -> str:
    aligns = ["left", "right", "right", "right", "right", "left"]
    rows = [map(_html_cell, ["th"] * 6, content.curve_header, aligns)]
    rows += [map(_html_cell, ["th"] + ["td"] * 5, row, aligns) for row in content.curve_rows]
    return _html_table(rows)


def as_html(content: Content) -> str:
    notes = "<br/>\n".join(map(html.escape, content.notes))
    return "\n".join([design_as_html(content), curves_as_html(content), f"<p>{notes}</p>"])


def _latex_table(columns: str, *sections: Iterable[Iterable[str]]) -> str:
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    for rows in sections:
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _paragraph(text: str, beside: Sequence[int] = ()) -> str:
    """As wide as the line, less the columns `beside` it, of so many letters each."""
    taken = rf"{_LETTER * sum(beside):.1f}em-{2 * len(beside) + 2}\tabcolsep"
    return rf"\parbox[t]{{\dimexpr\linewidth-{taken}\relax}}{{\raggedright {text}\strut}}"


def design_as_latex(content: Content) -> str:
    labels = [max(len(row[0]) for row in (*content.design_rows, *content.wide))]
    wide = [
        [latex_text(label), rf"\multicolumn{{3}}{{l}}{{{_paragraph(latex_text(value), labels)}}}"]
        for label, value in content.wide
    ]
    return _latex_table("lrlr", [map(latex_text, row) for row in content.design_rows], wide)


def curves_as_latex(content: Content) -> str:
    table = [content.curve_header, *content.curve_rows]
    widths = [max(len(row[index]) for row in table) for index in range(5)]
    widths[0] = max(len(row[0]) for row in table if len(row[0]) <= _LONGEST_LATEX_NAME)

    def cells(row: list[str]) -> list[list[str]]:
        name, *numbers, intervals = map(latex_text, row)
        rest = [*numbers, _paragraph(re.sub(r"(?<=[,}]) ", "~", intervals), widths)]
        if len(row[0]) <= _LONGEST_LATEX_NAME:
            return [[name, *rest]]
        return [[rf"\multicolumn{{6}}{{l}}{{{_paragraph(name)}}}"], ["", *rest]]

    rows = [line for row in content.curve_rows for line in cells(row)]
    return _latex_table("lrrrrl", cells(content.curve_header), rows)


def as_latex(content: Content) -> str:
    parts = [
        rf"\textbf{{{latex_text(content.title)}}}",
        design_as_latex(content),
        curves_as_latex(content),
    ]
    body = "\n\n\\medskip\n".join(
        [*parts, _paragraph("\\par\n".join(map(latex_text, content.notes)))]
    )
    return f"\\begin{{center}}\n\\small\n{body}\n\\end{{center}}"


def _csv(rows: Iterable[Sequence[str]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([*map(csv_text, row), *[""] * (6 - len(row))] for row in rows)
    return buffer.getvalue()


def design_as_csv(content: Content) -> str:
    return _csv([[content.title], *content.design_rows, *content.wide])


def curves_as_csv(content: Content) -> str:
    return _csv([content.curve_header, *content.curve_rows])


def as_csv(content: Content) -> str:
    return design_as_csv(content) + curves_as_csv(content) + _csv([note] for note in content.notes)


class _Formats:
    _content: Content
    tables: list[Any]
    _own_tables: list[Any]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary as text, 79 columns wide."""
        return "\n\n".join([as_text(self._current()), *(t.as_text() for t in self._added())])

    def as_html(self) -> str:
        """The summary as HTML."""
        return "\n".join(
            [as_html(self._current()), *(t.as_html() for t in self._added(html.escape))]
        )

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX that needs no packages; with a `label`, as a numbered table."""
        added = [_as_latex(table) for table in self._added(latex_text)]
        body = "\n".join([as_latex(self._current()), *added])
        if not label:
            return body
        return f"\\begin{{table}}\n\\caption{{}}\n\\label{{{label}}}\n{body}\n\\end{{table}}"

    def as_csv(self) -> str:
        """The summary as CSV."""
        return as_csv(self._current()) + "".join(map(_as_csv, self._added()))

    def _added(self, escape: Callable[[str], str] = str) -> list[SimpleTable]:
        """The tables that the user has added, as with `add_df`."""
        return [
            SimpleTable([[escape(cell) for cell in row] for row in self._cells(place)])
            for place, table in enumerate(self.tables)
            if not any(table is original for original in self._own_tables)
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
    tabular = _latex_table("l" * len(table.data[0]), table.data)
    return f"\\begin{{center}}\n{tabular}\n\\end{{center}}"


def _as_csv(table: SimpleTable) -> str:
    return _csv(table.data)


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
            design_as_html(content),
            design_as_latex(content),
            design_as_csv(content),
        )
        rows = content.curve_rows
        curves = _Table(
            [row[1:] for row in rows], content.curve_header[1:], [row[0] for row in rows]
        )
        curves.formats = (
            curves_as_html(content),
            curves_as_latex(content),
            curves_as_csv(content),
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
