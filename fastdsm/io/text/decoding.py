"""From a path to bytes, and from bytes in any common encoding to lines of UTF-8."""

from __future__ import annotations

import codecs
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.text import limits

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK_BYTES = 2**20
_HEAD_BYTES = 4096  # Enough to tell a file's format and encoding


class Content:
    """A file's bytes in blocks, unpacked if it is gzip, whatever its name."""

    def __init__(self, path: Path, name: str, held: bool = False) -> None:
        self.path, self.name = path, name
        self.held = held  # All of it is to be in memory at once, so it may grow less.
        self.share = 0.0  # Of the file, that has been read
        self._piped: bytes | None = None
        with self._opening():
            if path.is_dir():
                raise InputError(f"{name} is a folder. Name the files in it.")
            if not path.is_file():  # A pipe can be read only once.
                with path.open("rb") as pipe:
                    self._piped = pipe.read()
            self.size = path.stat().st_size if self._piped is None else len(self._piped)
            with self._open() as file:
                self.packed = file.read(2) == b"\x1f\x8b"
        self.head = next(self.blocks(_HEAD_BYTES), b"")

    @property
    def on_disk(self) -> bool:
        """Whether another reader finds these very bytes at ``path``."""
        return not self.packed and self._piped is None

    def blocks(self, size: int = _BLOCK_BYTES) -> Iterator[bytes]:
        unpacked = 0
        with self._opening(), self._open() as file:
            stream = gzip.GzipFile(fileobj=file) if self.packed else file
            while block := stream.read(size):
                unpacked += len(block)
                if self.packed:
                    blank = len(re.findall(rb"\d", block[:1000])) < min(len(block), 1000) // 20
                    strict = blank or self.held
                    limits.check_growth(
                        self.name, unpacked, file.tell() if strict else self.size, strict
                    )
                self.share = file.tell() / max(self.size, 1)
                yield block

    def whole(self) -> bytes:
        limits.check_size(self.name, self.size)
        data = io.BytesIO()
        for block in self.blocks():
            data.write(block)
            limits.check_size(self.name, data.tell())
        return data.getvalue()

    def _open(self) -> BinaryIO:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.name}: the gzip archive is damaged or cut short ({error}). Fetch it again."
            ) from error
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self.name}: cannot be opened ({reason}). Check the path."
            ) from error


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    return Content(path, str(path), held=True).whole()


def to_utf8(name: str, data: bytes) -> tuple[bytes, list[str]]:
    """Text as UTF-8 with no byte-order mark and no bare carriage return, and what was assumed."""
    notes: list[str] = []
    return b"".join(block for block, _ in utf8_lines(name, [data], notes)), notes


def utf8_lines(name: str, blocks: Iterable[bytes], notes: list[str]) -> Iterator[tuple[bytes, int]]:
    """Blocks of whole lines in UTF-8, each with its count of line ends. Adds to ``notes``."""
    page, line = None, 1
    for data in _whole_lines(name, _narrowed(name, iter(blocks))):
        if not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError as error:
                if page is None:
                    page = _code_page(data[:_BLOCK_BYTES] + data[error.start :][:_BLOCK_BYTES])
                    first = line + data.count(b"\n", 0, error.start)
                    notes.append(
                        f"line {first} is not UTF-8, so the Windows code page {page[2:]} was "
                        "assumed; if names look wrong, save the file as UTF-8"
                    )
                data = _from_code_page(data, page)
        ends = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        line += ends
        yield data, ends


def _narrowed(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8, and other text as it is, without a byte-order mark."""
    first = next(blocks, b"")
    blocks = itertools.chain([first], blocks)
    wide = _wide_encoding(first)
    try:
        if wide:
            blocks = (text.encode() for text in codecs.iterdecode(blocks, wide))
        first = next(blocks, b"")
        head = first[:_HEAD_BYTES]
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 1 + len(head) // 20:
            raise InputError(f"{name}: is not a table. Pass CSV, gzip, Parquet or xlsx.")
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
    except UnicodeError as error:
        raise InputError(
            f"{name}: starts as {str(wide).upper()} text but is damaged or cut short. "
            "Export it again, as UTF-8 if you can."
        ) from error


def _whole_lines(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Cut the blocks anew at line ends, and make a line feed of each bare carriage return."""
    held: list[bytes] = []
    for block in itertools.chain(blocks, [None]):
        if block is None:
            data = b"".join(held)
        elif end := block.rfind(b"\n") + 1 or block.rstrip(b"\r").rfind(b"\r") + 1:
            data, held = b"".join([*held, memoryview(block)[:end]]), [block[end:]]
        else:
            held.append(block)
            if sum(map(len, held)) > limits.MAX_LINE_BYTES:
                raise InputError(
                    f"{name}: has a line of more than {limits.MAX_LINE_BYTES >> 20} MiB, which is "
                    "the limit. Look for a cell that is far too long."
                )
            continue
        if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if data:
            yield data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: every other byte of a digit or separator is zero.
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _from_code_page(data: bytes, page: str) -> bytes:
    if page == "cp1252" and re.search(rb"\xc3[\x80-\xbf]", data):
        # UTF-8 that was edited with another program: only the stray bytes are in the code page.
        stray = {0xDC00 + b: bytes([b]).decode(page, "replace") for b in range(128, 256)}
        return data.decode(errors="surrogateescape").translate(stray).encode()
    return data.decode(page, "replace").encode()


def _code_page(sample: bytes) -> str:
    """Tell the European code pages apart by the words they would spell."""
    if words := b"".join(re.findall(rb"[\xb8-\xff]{4,}", sample)):
        # 0xDC to 0xDF are common Greek vowels with accents, and rare Cyrillic capitals.
        accents = len(re.findall(rb"[\xdc-\xdf]", words))
        lower = len(re.findall(rb"[\xe0-\xff]", words))
        return "cp1253" if lower > accents > len(words) / 25 else "cp1251"
    # Central European letters that code page 1252 would show as signs in the middle of a word.
    central = rb"[A-Za-z][\x8c\x8d\x8f\x9d\x9f\xa3\xa5\xaf\xb3\xb9\xbe\xbf][a-z]|[a-z]\x9c[c\xe6]"
    czech = rb"[Ss]pot\xf8eb|[Oo]db\xecr|\xc8as\b"
    return "cp1250" if re.search(central + b"|" + czech, sample) else "cp1252"
