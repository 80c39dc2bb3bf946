"""The table of times and values in a JSON document, wherever it lies and however it is nested."""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.series.finding import holds_number
from fastdsm.io.series.moments import parse_cell
from fastdsm.io.text import Source, Table
from fastdsm.io.text.cells import clean
from fastdsm.io.text.decoding import read_bytes, to_utf8

Record: TypeAlias = dict[str, str | None]

MAX_JSON_BYTES = 2**26
MAX_KEYS = 500
_OPENING = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]])')


def is_json(source: Source) -> TypeGuard[str | os.PathLike[str]]:
    """Whether a source is a file that starts as JSON does, in any encoding, packed or not."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    try:
        with open(source, "rb") as file:
            head = file.read(4096)
        if head.startswith(b"\x1f\x8b"):
            head = zlib.decompressobj(wbits=31).decompress(head, 4096)
    except (OSError, zlib.error):
        return False
    return bool(_OPENING.match(re.sub(rb"[\0\xef\xbb\xbf\xfe\xff]", b"", head)))


def read_json(path: str | os.PathLike[str]) -> tuple[Table, list[str]]:
    """The longest list of dated records, and the document's other texts."""
    name = os.fspath(path)
    data = read_bytes(Path(name))
    if len(data) > MAX_JSON_BYTES:
        raise InputError(
            f"{name}: holds more than {MAX_JSON_BYTES // 2**20} MiB of JSON, which is the limit. "
            "Split it, or export fewer days."
        )
    titles: list[str] = []
    # Lists with the same keys, such as today's and tomorrow's, are one table.
    lists: dict[tuple[str, ...], list[Record]] = {}
    try:
        for records in _lists(_parse(name, to_utf8(name, data)[0].decode()), "", {}, titles):
            if any(map(_is_moment, records[0].values())):
                lists.setdefault(tuple(sorted(records[0])), []).extend(records)
        return _table(name, max(lists.values(), key=len, default=[])), titles
    except (RecursionError, UnicodeError):
        raise InputError(
            f"{name}: its JSON is too deeply nested, or damaged. Fetch it again."
        ) from None


def _parse(name: str, text: str) -> list[Any]:
    """One document, or one on each line. Numbers stay text, as in any other table."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, place, filled = [], 0, re.compile(r"\S")
    try:
        while start := filled.search(text, place):
            document, place = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: the JSON is damaged or cut short ({error.msg}). "
            "Fetch it again."
        ) from None
    return documents if len(documents) > 1 else documents[0]


def _lists(node: Any, path: str, labels: Record, titles: list[str]) -> Iterator[list[Record]]:
    """Each list of records under ``node``. They inherit the ``labels`` of the lists around them."""
    if isinstance(node, list):
        labels = labels | {"list": path}
        if node and all(isinstance(item, dict) for item in node):
            records = [labels | _flat(item) for item in node]
            yield records
            for item, record in zip(node, records, strict=True):
                if any(isinstance(inner, dict | list) for inner in item.values()):
                    own = {name: cell for name, cell in record.items() if _is_label(cell)}
                    for name, inner in item.items():
                        yield from _lists(inner, name, own, [])
        elif node and all(isinstance(item, list) for item in node):
            names = ("time", "value") if len(node[0]) == 2 else range(1, MAX_KEYS + 2)
            yield [labels | _flat(dict(zip(map(str, names), row, strict=False))) for row in node]
    elif isinstance(node, dict) and node:
        columns = {name: cells for name, cells in node.items() if isinstance(cells, list) and cells}
        longest = max(map(len, columns.values()), default=0)
        columns = {name: cells for name, cells in columns.items() if len(cells) == longest}
        if len(columns) > 1 and not any(isinstance(c[0], dict | list) for c in columns.values()):
            rows = zip(*columns.values(), strict=True)
            yield [labels | _flat(dict(zip(columns, row, strict=True))) for row in rows]
        if all(map(_is_moment, node)):
            yield [
                labels | _flat({"time": time, path.rpartition("/")[2] or "value": v})
                for time, v in node.items()
            ]
        for name, inner in node.items():
            if isinstance(inner, str):
                titles.append(f"{name}: {inner}")
            yield from _lists(inner, f"{path}/{name}".lstrip("/"), labels, titles)


def _flat(node: dict[str, Any], prefix: str = "") -> Record:
    record: Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            record |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            record[prefix + key] = None if value is None else str(value)
    return record


def _is_moment(cell: str | None) -> bool:
    return cell is not None and len(cell) >= 8 and parse_cell(cell) is not None


def _is_label(cell: str | None) -> bool:
    """A list's own times and numbers, such as its mean, are not those of its records."""
    return not (_is_moment(cell) or holds_number(cell or ""))


def _table(name: str, records: list[Record]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not records:
        raise InputError(
            f"{name}: its JSON has no list of times and values. Check that it is not an empty "
            "answer or an error message."
        )
    if len(keys) > MAX_KEYS or len(keys) * len(records) > 10 * sum(map(len, records)):
        raise InputError(f"{name}: its records do not have the same few keys. Pass a table.")
    columns = [pl.Series(key, [record.get(key) for record in records], pl.String) for key in keys]
    frame = pl.DataFrame([clean(column) for column in columns])
    return Table(name, frame, np.arange(1, len(records) + 1))
