"""A factor with several columns, crossed with other factors as patsy lays them out."""

from __future__ import annotations

import patsy


def column_groups(info: patsy.DesignInfo, term: patsy.Term, code: str) -> list[list[int]]:
    """The columns of a term's factor `code`, for each column of those that it is crossed with."""
    groups: dict[str, list[int]] = {}
    for place in range(len(info.column_names))[info.term_slices[term]]:
        before, _, after = info.column_names[place].partition(f"{code}[")
        groups.setdefault(before + after.partition("]")[2], []).append(place)
    return list(groups.values())


def group_name(shown: str, first_column: str, code: str) -> str:
    """From the name of a group's first column, as it is `shown` and as patsy has it."""
    n_before = (first_column.partition(f"{code}[0]")[0] + code).count("[0]")
    *before, after = shown.split("[0]", n_before + 1)
    return "[0]".join(before) + after
