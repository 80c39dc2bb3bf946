"""The wording of notes and errors about users' files."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import SupportsInt

from fastdsm.errors import Routine, option


@dataclass
class _Note:
    routine: bool
    number: int = 0
    files: dict[str, None] = field(default_factory=dict)
    names: dict[str, None] = field(default_factory=dict)


class Notes:
    """All that was assumed, dropped or filled. What holds for many files or batches is said once.

    A note is a warning unless it is ``routine``. ``see`` names the option that changes it.
    """

    def __init__(self) -> None:
        self._notes: dict[tuple[str, str | None, str | None], _Note] = {}

    def add(self, text: str, *files: str, see: str | None = None, routine: bool = False) -> None:
        self._note((text, None, see), routine).files.update(dict.fromkeys(files))

    def tally(
        self,
        text: str,
        number: SupportsInt,
        noun: str,
        *files: str,
        names: Iterable[str] = (),
        see: str | None = None,
        routine: bool = False,
    ) -> None:
        """Add to a count. ``text`` shows it as ``{count}``, and may list the ``{names}``."""
        if number:
            note = self._note((text, noun, see), routine)
            note.number += int(number)
            note.files.update(dict.fromkeys(files))
            note.names.update(dict.fromkeys(names))

    def update(self, other: Notes) -> None:
        for key, theirs in other._notes.items():
            note = self._note(key, theirs.routine)
            note.number += theirs.number
            note.files.update(theirs.files)
            note.names.update(theirs.names)

    def sentences(self) -> tuple[str, ...]:
        sentences = []
        for (text, noun, see), note in self._notes.items():
            if noun is not None:
                text = text.format(count=count(note.number, noun), names=listing(note.names))
            text += f" (see {option(see)})." if see else "."
            if files := list(note.files):
                more = f" and {count(len(files) - 1, 'other file')}" if files[1:] else ""
                text = f"{files[0]}{more}: {text}"
            else:
                text = text[0].upper() + text[1:]
            sentences.append(Routine(text) if note.routine else text)
        return tuple(sentences)

    def _note(self, key: tuple[str, str | None, str | None], routine: bool) -> _Note:
        return self._notes.setdefault(key, _Note(routine))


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
