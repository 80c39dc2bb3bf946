"""From paths, folders and frames to sheets, each in batches."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

from fastdsm.errors import InputError
from fastdsm.io.meters.files.green_button import green_button_batches, is_xml
from fastdsm.io.meters.files.nem12 import is_nem12, nem12_batches
from fastdsm.io.meters.layout.preamble import ID_TOPICS
from fastdsm.io.meters.options import Options
from fastdsm.io.text.batches import Batch
from fastdsm.io.text.decoding import Content
from fastdsm.io.text.frames import frame_batches
from fastdsm.io.text.sheets import Source, open_sheets
from fastdsm.io.text.words import meaning

# In a folder, only such files are read. A file that is named is read whatever its name.
_SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".dat", ".gz", ".parquet", ".parq", ".pq", ".xlsx", ".xls", ".xml"}
)


@dataclass(frozen=True)
class Entry:
    """A file or frame to be read."""

    source: Source
    name: str
    folder: str | None = None  # In which it was found. Such a file may hold something else.
    keys: dict[str, str] = field(default_factory=dict)  # From folders such as date=2024-01-31

    @property
    def path(self) -> Path | None:
        return Path(self.source) if isinstance(self.source, str | os.PathLike) else None

    @property
    def weight(self) -> int:
        """Its part in the work, for the progress."""
        return 1 + (os.path.getsize(self.path) if self.path and os.path.isfile(self.path) else 0)


def meter_files(sources: Source | Sequence[Source]) -> list[Source]:
    """The files and frames that would be read, with each folder replaced by its files."""
    return [entry.source for entry in find_entries(sources)]


def find_entries(sources: Source | Sequence[Source]) -> list[Entry]:
    several = isinstance(sources, Sequence | Iterator) and not isinstance(sources, str | bytes)
    listed = list(sources) if several else [sources]  # type: ignore[arg-type]
    if not listed:
        raise InputError("No meter file was given. Pass at least one.")
    entries = []
    for number, source in enumerate(listed, 1):
        if not isinstance(source, str | os.PathLike):
            entries.append(Entry(source, f"frame {number}" if listed[1:] else "the frame"))
        elif os.path.isdir(source):
            entries += _folder_entries(os.fspath(source))
        else:
            entries.append(Entry(source, os.fspath(source), None, _keys(os.fspath(source))))
    return entries


def _folder_entries(folder: str) -> list[Entry]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be opened ({error.strerror}). Check the path.")

    hidden = (".", "_", "~$")  # As in _SUCCESS, and a spreadsheet's lock file
    paths = []
    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(hidden)]
        files = [name for name in files if Path(name).suffix.lower() in _SUFFIXES]
        paths += [os.path.join(parent, name) for name in files if not name.startswith(hidden)]
    if not paths:
        raise InputError(f"{folder} is a folder with no CSV, Parquet, xlsx or XML file. Check it.")
    return [Entry(path, path, folder, _keys(path)) for path in sorted(paths)]


def _keys(path: str) -> dict[str, str]:
    """The columns that a partitioned data set keeps in its folders' names, if of any use."""
    keys = {}
    for folder in Path(path).parent.parts:
        key, _, value = map(unquote, folder.partition("="))
        said = meaning(key)
        if value and not said.unknown and (said.temporal or said.about("type", *ID_TOPICS)):
            keys[key] = value
    return keys


def open_entry(entry: Entry, options: Options) -> tuple[dict[str, Iterator[Batch]], Options]:
    """The batches of each of its sheets, and the options that apply to them."""
    if entry.path is None:
        return {entry.name: frame_batches(entry.name, entry.source)}, options
    content = Content(entry.path, entry.name)
    for recognises, batches in ((is_nem12, nem12_batches), (is_xml, green_button_batches)):
        if recognises(content):
            # A standard format comes as a table whose columns are known.
            known = {"id_column": "meter", "time_column": "start", "value_column": "value"}
            return {entry.name: batches(content)}, replace(options, **known)  # type: ignore[arg-type]
    return open_sheets(content, options.sheet), options
