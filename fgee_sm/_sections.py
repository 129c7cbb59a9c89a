"""Records as dicts, so that each layer can state the saved keys of its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Saved = dict[str, Any]


class Section:
    """A record as a dict. Each keyword is a saved key, and names the record's attribute for it.

    An attribute that is a record itself comes with its own section, as ``(attribute, section)``.
    A key that a file lacks gets the attribute's default, so adding one needs no new version.
    The conversion of a `merged` attribute gives and takes keys of this dict itself.
    """

    def __init__(
        self, record: Any, /, *merged: tuple[str, Conversion], **keys: str | tuple[str, Any]
    ) -> None:
        self.record, self._merged = record, merged
        self._keys = {
            key: (entry, None) if isinstance(entry, str) else entry for key, entry in keys.items()
        }

    def save(self, value: Any) -> Saved:
        parts = ((key, getattr(value, name), inner) for key, (name, inner) in self._keys.items())
        saved = {
            key: part if inner is None or part is None else inner.save(part)
            for key, part, inner in parts
        }
        for name, conversion in self._merged:
            saved |= conversion.save(getattr(value, name))
        return saved

    def load(self, saved: Saved) -> Any:
        known = self._keys.items()
        parts = ((name, saved[key], inner) for key, (name, inner) in known if key in saved)
        return self.record(
            **{name: conversion.load(saved) for name, conversion in self._merged},
            **{
                name: part if inner is None or part is None else inner.load(part)
                for name, part, inner in parts
            },
        )


class Conversion:
    def __init__(self, save: Any, load: Any) -> None:
        self.save, self.load = save, load


def each(section: Any) -> Conversion:
    """For a tuple of records, or a dict of them."""

    def over(convert: Any) -> Any:
        return lambda items: (
            {name: convert(item) for name, item in items.items()}
            if isinstance(items, Mapping)
            else tuple(map(convert, items))
        )

    return Conversion(over(section.save), over(section.load))


def one_of(**sections: Section) -> Conversion:
    """For one of several records. Each keyword is a key that only its own section has."""
    by_type = {section.record: section for section in sections.values()}

    def load(saved: Saved) -> Any:
        return next(section for key, section in sections.items() if key in saved).load(saved)

    return Conversion(lambda value: by_type[type(value)].save(value), load)
