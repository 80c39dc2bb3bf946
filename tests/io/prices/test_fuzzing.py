"""Any bytes give a result or an InputError, and a series reads back from any layout."""

import datetime as dt
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdsm.errors import InputError
from fastdsm.io.prices import holds_prices, read_prices
from tests.io.horizons import horizon
from tests.io.prices.test_exports import BERLIN, FILES, JUNE, rows

PIECES = [
    *(b",", b";", b"\n", b'"', b"-", b" - ", b":", b"/", b".", b"0", b"24", b"99999999999", b"Z"),
    *(b"{", b"}", b"[", b"]", b"null", b"1e400", b"inf", b"\xff", b"\0", b"+01:00", b"(CET)"),
    *(b"2025-06-16", b"02:00", b"Total", b"kWh", b"%", b"export", b"time", b"value", b"^.*$"),
]


@st.composite
def damaged(draw, originals):
    """A sound file with a few stretches replaced, or any bytes at all."""
    data = draw(st.sampled_from(originals) | st.binary(max_size=60))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, min(len(data), 150)) | st.integers(0, len(data)))
        stop = start + draw(st.sampled_from([0, 1, 2, 9, 40, 10_000]))
        data = data[:start] + draw(st.sampled_from([b"", *PIECES])) + data[stop:]
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "prices"


def read_or_refuse(path, column=None):
    holds_prices(path)
    with suppress(InputError):
        prices = read_prices(path, column=column, unit="per-MWh", timezone=BERLIN)
        with suppress(InputError):
            json.dumps(prices.summary(), allow_nan=False)
        assert np.isfinite(prices.on(JUNE, [])["base_price"]).all()


@given(damaged([file.read_bytes()[:2600] for file in sorted(FILES.iterdir())]), st.booleans())
def test_any_bytes(path, data, named):
    path.write_bytes(data)
    read_or_refuse(path, "e" if named else None)


leaves = st.sampled_from([None, True, 1, -2.5, "", "x", "2025-06-16T00:00Z", 1750024800000, "7:00"])
keys = st.sampled_from(["", "time", "price", "list", "end", "a.b", "2025-06-16", "\ud800"])


@given(
    st.recursive(
        leaves, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=20
    )
)
def test_any_json(path, document):
    path.write_text(json.dumps({"data": document}))
    read_or_refuse(path)


@given(
    day=st.builds(
        horizon,
        st.sampled_from(["2025-06-16", "2025-03-06", "2025-03-30", "2025-10-26"]),
        st.sampled_from([15, 30, 60]),
        st.just(BERLIN),
    ),
    seed=st.integers(0, 99),
    date=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y", "%d %b %Y", "%Y/%m/%d"]),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p"]),
    times=st.sampled_from(["start", "end", "both", "range", "apart", "utc", "offset", "unix"]),
    unit=st.sampled_from([("EUR/MWh", 1), ("ct/kWh", 10), ("$ per kWh", 1000)]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "|,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Prix négociés\n", "Report\nMade on 2025-01-02 10:00 UTC\n\n"]),
    backwards=st.booleans(),
)
def test_a_series_reads_back(
    path, day, seed, date, clock, times, unit, marks, encoding, title, backwards
):
    per_mwh = np.random.default_rng(seed).integers(-9_000, 50_000, day.slots) / 100
    full = f"{date} {clock}"
    headings, write = {
        "start": (["Time"], lambda a, b: [f"{a:{full}}"]),
        "end": (["Period end"], lambda a, b: [f"{b:{full}}"]),
        "both": (["From", "To"], lambda a, b: [f"{a:{full}}", f"{b:{full}}"]),
        "range": (["Period"], lambda a, b: [f"{a:{full}} - {b:{full}}"]),
        "apart": (["Date", "Time"], lambda a, b: [f"{a:{date}}", f"{a:{clock}}"]),
        "utc": (["Time (UTC)"], lambda a, b: [f"{a.astimezone(dt.UTC):{full}}"]),
        "offset": (["Time"], lambda a, b: [a.isoformat()]),
        "unix": (["Timestamp"], lambda a, b: [str(int(a.timestamp()))]),
    }[times]
    lines = [
        marks[0].join([*write(start, end), f"{price / unit[1]:.5f}".replace(".", marks[1])])
        for (start, end, _), price in zip(rows(day), per_mwh, strict=True)
    ]
    header = marks[0].join([*headings, f"Price ({unit[0]})"])
    path.write_text(title + "\n".join([header, *lines[:: -1 if backwards else 1]]), encoding)
    assert read_prices(path).on(day, [])["base_price"] == pytest.approx(per_mwh / 1000)
