"""What a heading or a label says: its topics, unit, direction and tariff."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from fastdsm.io.text import vocabulary

# Kilowatt-hours, or kilowatts, in one of each unit
UNITS = {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "kW": 1.0, "W": 1e-3, "MW": 1e3}
POWER_UNITS = frozenset({"kW", "W", "MW"})
DIRECTIONS = ("export", "generation", "import", "consumption")

ELECTRICITY = re.compile(r"(?i)\b[eé]l[eé][ck]|elettr|eletr|strom|stroom|sähkö|\bel\b")

_SPELLINGS = (
    (r"(?i)kwh\s*/\s*h\b", " kw "),
    (r"(?i)(?:\b|(?<=_))(?:kilo|k)[ -]?watt?[ -]?(?:hours?|stunden?|uur)|квт\W?ч", " kwh "),
    (r"(?i)\bwatt[ -]?(?:hours?|stunden?)", " wh "),
    (r"(?i)\bkilowatts?\b|\bквт\b", " kw "),
    (r"(?i)\bwatts?\b", " w "),
    (r"(?i)(?:kw|(?<![a-z])k w)[ .·*-]?h(?:s\b)?", " kwh "),
    (r"MWh", " mwh "),
    (r"kW(?![a-z])|\b[kK] W\b", " kw "),
    (r"(?i)(?:[€$£]|\b(?:p|c|ct|ore))\s*/|[€$£]", " cost "),
    (r"[%°]", " percent "),
    (r"\b1-[01b]:(?=\d\.\d+\.\d)", ""),  # OBIS codes, as in 1-0:1.8.0
    (r"\bAS(?=[_ ]+kwh)", " aminus "),
    (r"(?<![\d.])([12])[.:](8|9|29)\.0(?![\d.])", r" obis\g<1>80 "),
    (r"(?<![\d.])([12])\.8\.([1-9])(?![\d.])", r" obis\g<1>80 t\2 "),
    (r"(?<![\d.])[3-8]\.(8|9|29)\.\d(?![\d.])", " reactive "),
    (r"(?<![\w-])(?:[AP]\+|\+[AP])(?![\w-])", " aplus "),
    (r"(?<![\w-])(?:[AP]-|-[AP])(?![\w-])", " aminus "),
    (r"(?<![\w-])(?:[RQ][ic]?[+-]|[+-][RQ][ic]?)(?![\w-])", " reactive "),
    (r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})", " "),
    (r"(?i)(?<=[a-z]{5})(?=\d)", " "),
)
_RESPELL = [(re.compile(pattern), spelling) for pattern, spelling in _SPELLINGS]
_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "đ": "d"})


def _any_of(entries: str) -> str:
    """A pattern for the entries of a vocabulary."""
    words = sorted((entry.replace("_", " ") for entry in entries.split()), key=len, reverse=True)
    whole = [word for word in words if not word.endswith("*")]
    stems = [word[:-1] for word in words if word.endswith("*")]
    # A short stem would turn up inside unrelated words, so it has to begin one.
    short, long = ("|".join(s for s in stems if (len(s) > 4) == k) for k in (False, True))
    inner = [rf"\w*?(?:{long})\w*"] * bool(long) + [rf"(?:{short})\w*"] * bool(short)
    return rf"\b(?:{'|'.join(whole + inner)})\b"


_TOPICS = {topic: re.compile(_any_of(entries)) for topic, entries in vocabulary.TOPICS.items()}
_TARIFF = re.compile(
    rf"\b(?:{'|'.join(vocabulary.NUMBERED_TARIFFS.split())}) ?(?P<number>[1-6])\b|\bcircuit \w+|"
    + _any_of(vocabulary.TARIFFS)
)
_UNIT = {unit: re.compile(rf"\b{unit.lower()}\b") for unit in UNITS}


@dataclass(frozen=True)
class Meaning:
    """What a short text says."""

    topics: frozenset[str]
    unit: str | None
    tariff: str  # Names one of several registers that add up; "" for the whole
    rest: str  # Its words and numbers that mean nothing to us

    @property
    def unknown(self) -> bool:
        return bool(self.rest)

    def about(self, *topics: str) -> bool:
        return not self.topics.isdisjoint(topics)

    @property
    def direction(self) -> str | None:
        return next((topic for topic in DIRECTIONS if topic in self.topics), None)

    @property
    def foreign(self) -> bool:
        """Whether it names something other than electricity drawn, used, generated or exported."""
        qualified = self.unit or self.direction or self.about("power", "value")
        return self.about(
            "gas", "ratio", "divisor", "calorific", "factor", "other", "own_use"
        ) or bool(self.about("extreme") and qualified)

    @property
    def scales(self) -> bool:
        """Whether it names a number by which readings are multiplied or divided."""
        return self.about("factor", "divisor") and not self.about("gas", "ratio", "other")

    @property
    def temporal(self) -> bool:
        return self.about("time", "hour", "period", "year", "month", "minute")


def fold(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.lower()).translate(_LETTERS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def meaning(text: str) -> Meaning:
    # A table may have a hundred thousand headings that differ only in a number.
    return _meaning(re.sub(r"\d{3,}", "000", text[:200]))


@lru_cache(maxsize=4096)
def _meaning(text: str) -> Meaning:
    text = unicodedata.normalize("NFKC", text)
    for pattern, spelling in _RESPELL:
        text = pattern.sub(spelling, text)
    words = " ".join(re.findall(r"[^\W_]+", fold(text)))

    unit = next((unit for unit, pattern in _UNIT.items() if pattern.search(words)), None)
    if unit:
        words = _UNIT[unit].sub(" ", words)
    tariffs = [
        f"{'phase' if match[0].startswith(('l', 'ph', 'fa')) else 'tariff'} {match['number']}"
        if match["number"]
        else match[0].replace(" ", " " * match[0].startswith("circuit"))
        for match in _TARIFF.finditer(words)
    ]
    rest = _TARIFF.sub(lambda match: " " if match["number"] else match[0], words)
    topics = set()
    for topic, pattern in _TOPICS.items():
        rest, found = pattern.subn("|", rest)
        if found:
            topics.add(topic)
    tariff = " ".join(name for name in tariffs if name not in vocabulary.GENERAL_SUPPLY)
    return Meaning(
        frozenset(topics), unit, tariff, " ".join(_TARIFF.sub("", rest).replace("|", " ").split())
    )


def without_unit(heading: str) -> str:
    """A meter's name from a heading such as ``Flat 3 (kWh)``."""
    units = "|".join(UNITS)
    tail = rf"\s*[(\[]\s*(?:{units})\b[^)\]]*[)\]]$|(?:[\s_,/]+in)?[\s_,/-]+(?:{units})$"
    return re.sub(tail, "", heading, flags=re.IGNORECASE) or heading


def without_direction(heading: str) -> str:
    """A meter's name from a heading such as ``Flat 3 export``; empty if nothing else is in it."""
    parts = re.split(r"([\s_:/()\[\]-]+)", without_unit(heading))
    kept = [
        part + gap
        for part, gap in zip(parts[::2], [*parts[1::2], ""], strict=True)
        if not (meaning(part).direction or meaning(part).about("value"))
    ]
    return "".join(kept).strip(" _:/()[]-")
