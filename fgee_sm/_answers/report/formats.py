"""A summary's content as text, HTML, LaTeX and CSV. Users' names stay text in each."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from .escaping import csv_text, latex_text
from .summary import Content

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
    indent = max(len(label) for label, _ in content.wide) + 2
    for label, value in content.wide:
        lines += textwrap.wrap(
            value, WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent
        )
    lines += ["=" * WIDTH, *_text_curves(content), "=" * WIDTH]
    for note in content.notes:
        lines += textwrap.wrap(note, WIDTH, subsequent_indent="  ")
    return "\n".join(lines)


def _text_curves(content: Content) -> list[str]:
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


def _html_cell(tag: str, text: str, align: str, columns: int = 1) -> str:
    # Notebooks would typeset whatever lies between two dollar signs.
    escaped = html.escape(text).replace("$", "<span>$</span>")
    reach = f' colspan="{columns}"' if columns > 1 else ""
    return f'<{tag}{reach} style="text-align: {align}; padding: 2px 8px">{escaped}</{tag}>'


def _html_table(rows: Iterable[Iterable[str]], caption: str = "") -> str:
    lines = [f"<caption>{html.escape(caption)}</caption>"] if caption else []
    lines += [f"<tr>{''.join(row)}</tr>" for row in rows]
    return "\n".join(['<table class="simpletable" style="margin-bottom: 1em">', *lines, "</table>"])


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
