"""Units as people write them in headings and cells, and their size in our own units."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.text import Table
from fastdsm.io.text.cells import encode
from fastdsm.io.text.messages import shorten
from fastdsm.model.checks import Floats

_CURRENCIES = """
    € $ £ ¥ a$ us$ eur euro euros usd dollar dollars gbp pound pounds aud nzd cad chf sek nok dkk
    kr pln zł czk kč huf ron bgn jpy currency money
"""
_CENTS = """
    p pence c ct cts cent cents centime centimes ¢ eurct eurcent eurocent eurocents øre öre ore rp
    rappen snt gr
"""
_SPELLINGS = {
    r"\bGB[pX]\b": "pence",
    r"(?i)\b(?:ct?|cent(?:ime)?s? ?(?:d['’e] ?)?)(?:€|eur(?:os?)?\b)|€ ?c(?:ts?|ents?)?\b": " cent",
    r"(?i)\b([km])(?:ilo|ega)watt[ -]?(?:hours?|stunden?)|\b([km])Whe\b": r"\1\2wh",
}
_SAME_CURRENCY = {"€": "eur", "euro": "eur", "euros": "eur", "£": "gbp"}

# For each of our units, the size in it of the others that are accepted
_SIZES: dict[str, dict[str, float]] = {
    "money": dict.fromkeys(_CURRENCIES.split(), 1.0) | dict.fromkeys(_CENTS.split(), 0.01),
    "kwh": {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3},
    "kwh2": {"kwh2": 1.0, "wh2": 1e-6, "mwh2": 1e6},
    "kw": {"kw": 1.0, "w": 1e-3, "mw": 1e3},
    "°c": dict.fromkeys(("°c", "°", "c", "degc", "celsius"), 1.0),
    "k": dict.fromkeys(("k", "°c", "c"), 1.0),
    "litres": dict.fromkeys(("l", "litre", "litres", "liter", "liters"), 1.0) | {"m3": 1e3},
    "": {"%": 0.01},
}
_WORD = r"[^\W\d_]+|[€$£¥¢]"
_NUMBER_WITH_UNIT = re.compile(
    r"([-−+]?)\s*([^\d\s.,(+−-]{1,4})?\s*([-−+]?[.,]?\d(?:[\d.,'’\s]*\d)?(?:[eE][-+]?\d+)?)"
    r"\s*([^\d\s.,)-][^,;]{0,20})?"
)


class Unit(NamedTuple):
    """A unit such as ``p/kWh``, in lower case. A part that is not written is empty."""

    of: str = ""
    per: str = ""

    def within(self, wider: Unit) -> Unit:
        """This cell's unit, completed by its column's: ``€50`` under ``per MWh``."""
        return Unit(self.of or wider.of, self.per or wider.per)

    def size_in(self, own: Unit) -> float | None:
        """How many of ``own`` make one of this unit, or None if they measure different things."""
        of, per = (
            _SIZES.get(ours, {ours: 1.0}).get(written) if written else 1.0
            for written, ours in zip(self, own, strict=True)
        )
        return None if of is None or per is None else of / per


MONEY_PER_KWH = Unit("money", "kwh")


def _respelled(text: str) -> str:
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return text.replace("º", "°")


def parse_unit(text: str) -> Unit:
    plain = unicodedata.normalize("NFKC", _respelled(text)).lower().strip("()[] ")
    plain = re.sub(r"(?:^|[\s_]+)(?:per|pro|a)[\s_]+", "/", plain.removeprefix("in "))
    plain = re.sub(r"(?<=[^/\s_]{2})[\s_]+(?=[km]wh$)", "/", plain)  # eur_mwh
    of, _, per = re.sub(r"[\s_^.]", "", plain).partition("/")
    return Unit("" if of == "-" else of, per)


def is_unit(text: str) -> bool:
    unit = parse_unit(text)
    return any(unit) and all(any(part in s for s in _SIZES.values()) for part in unit if part)


def split_unit(cell: str) -> tuple[str, Unit]:
    """The number and the unit in ``$0.06`` or ``1.2 kWh``. Any other cell comes back whole."""
    match = _NUMBER_WITH_UNIT.fullmatch(cell)
    if match is None or not (match[2] or match[4]):
        return cell, Unit()
    written = (match[2] or "") + (match[4] or "")
    return (match[1] + match[3], parse_unit(written)) if is_unit(written) else (cell, Unit())


def measured(table: Table, column: str, written: Unit, own: Unit) -> Floats:
    """A column's numbers in our ``own`` unit. A cell's unit goes before the ``written`` one."""
    sizes = np.full(table.frame.height, written.size_in(own), float)
    if table.frame[column].str.contains(r"[^\d.,+-]").any():
        code, cells = encode(table.frame[column])
        numbers, units = zip(*map(split_unit, cells), strict=True)
        sizes = np.array([unit.within(written).size_in(own) for unit in units], float)[code]
        if np.isnan(sizes).any():
            row = int(np.isnan(sizes).argmax())
            raise InputError(
                f"{table.where(row)}: {column} is {shorten(cells[code[row]])}, which is in another "
                "kind of unit. Convert it, and write a plain number."
            )
        bare = pl.Series(column, [number or None for number in numbers], pl.String).gather(code)
        table = replace(table, frame=table.frame.with_columns(bare))
    values = table.floats(column)
    # Dividing by a whole number keeps 95% at exactly 0.95.
    return values * np.maximum(sizes, 1).round() / np.maximum(1 / sizes, 1).round()


def price_unit_in(text: str) -> Unit | None:
    """The unit of price that a heading or title names, as in ``Price [ct/kWh]`` or ``eur_mwh``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Wh)|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", _respelled(text))
    words = re.findall(_WORD + "|/", spaced.lower())
    for place, word in enumerate(words):
        if word in ("kwh", "mwh"):
            # A lone c or p counts only next to the energy; "EUR cent" is a cent.
            beside = [each for each in words[:place] if each not in ("/", "per", "pro")][-1:]
            money = [each for each in words if each in _SIZES["money"]]
            money = [each for each in money if each in beside or each not in ("c", "p")]
            named = [each for each in words[max(place - 2, 0) : place] if each in money] or money
            if named or {"/", "per", "pro", "price"} & set(words[:place]):
                return Unit(min(named, key=_SIZES["money"].__getitem__, default=""), word)
    return None


def currency_of(unit: Unit) -> str | None:
    """The three-letter code of a price's currency, where the unit shows it."""
    name = _SAME_CURRENCY.get(unit.of, unit.of)
    return name.upper() if len(name) == 3 and name in _CURRENCIES.split() else None
