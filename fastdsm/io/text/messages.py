"""The wording of notes and errors about users' files."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import SupportsInt


class Notes:
    """All that was assumed, dropped or filled. What holds for many files is said once."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, None]] = {}

    def add(self, text: str, file: str | None = None) -> None:
        files = self._files.setdefault(text, {})
        if file is not None:
            files[file] = None

    def sentences(self) -> tuple[str, ...]:
        sentences = []
        for text, files in self._files.items():
            if not files:
                sentences.append(f"{text[0].upper()}{text[1:]}.")
                continue
            more = f" and {count(len(files) - 1, 'other file')}" if len(files) > 1 else ""
            sentences.append(f"{next(iter(files))}{more}: {text}.")
        return tuple(sentences)


def count(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[str], most: int = 5) -> str:
    """Quote a few names, and count the others."""
    every: Sequence[str] = list(names)
    shown = ", ".join(map(shorten, every[:most]))
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def shorten(text: str) -> str:
    """Quote a cell for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
