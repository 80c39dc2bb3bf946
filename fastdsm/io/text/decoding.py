"""From a path to bytes, and from bytes in any common encoding to UTF-8."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from io import BytesIO
from pathlib import Path

from fastdsm.errors import InputError

MAX_FILE_BYTES = 16 * 2**30
# Meter data shrinks by a factor of 5 to 30. Small archives may do better without harm.
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 2**28

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2**20


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip, whatever its name."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the files in it.")
        check_size(str(path), path.stat().st_size)
        data = path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be opened ({reason}). Check the path.") from error
    return _unpack(str(path), data) if data.startswith(b"\x1f\x8b") else data


def check_size(name: str, size: int, packed: int | None = None) -> None:
    """Refuse a file that is too large, or that grows from ``packed`` bytes as no table does."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name}: holds more than {MAX_FILE_BYTES / 2**30:g} GiB, the limit for one file. "
            "Split it, or export fewer days."
        )
    if packed is not None and size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"{name}: unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If it really is a table, pass it as plain CSV."
        )


def _unpack(name: str, data: bytes) -> bytes:
    unpacked = BytesIO()
    try:
        with gzip.GzipFile(fileobj=BytesIO(data)) as stream:
            while chunk := stream.read(2**24):
                unpacked.write(chunk)
                check_size(name, unpacked.tell(), len(data))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{name}: the gzip archive is damaged or cut short ({error}). Fetch it again."
        ) from error
    return unpacked.getvalue()


def to_utf8(name: str, data: bytes) -> tuple[bytes, list[str]]:
    """Text as UTF-8 with no byte-order mark and no bare carriage return, and what was assumed."""
    notes = []
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError as error:
            raise InputError(
                f"{name}: starts as {wide.upper()} text but is damaged or cut short. "
                "Export it again, as UTF-8 if you can."
            ) from error
    head = data[:4096]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 1 + len(head) // 20:
        raise InputError(f"{name}: is not a table. Pass CSV, gzip, Parquet or xlsx.")
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data, note = _from_code_page(data, error.start)
            notes.append(note)
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data, notes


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


def _from_code_page(data: bytes, first: int) -> tuple[bytes, str]:
    """Decode text whose byte at ``first`` is not UTF-8."""
    sample = data[:_SAMPLE_BYTES] + data[first : first + _SAMPLE_BYTES]
    page = _code_page(sample)
    if page == "cp1252" and re.search(rb"\xc3[\x80-\xbf]", sample):
        # UTF-8 that was edited with another program: only the stray bytes are in the code page.
        stray = {0xDC00 + b: bytes([b]).decode(page, "replace") for b in range(128, 256)}
        text = data.decode(errors="surrogateescape").translate(stray)
    else:
        text = data.decode(page, "replace")
    line = data.count(b"\n", 0, first) + 1
    return text.encode(), (
        f"line {line} is not UTF-8, so the Windows code page {page[2:]} was assumed; "
        "if names look wrong, save the file as UTF-8"
    )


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
