"""Which columns hold the readings, when each row is one moment."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from fastdsm.errors import InputError, option
from fastdsm.io.meters.layout.header import Body, Column, NoReadingsError
from fastdsm.io.meters.layout.labels import channel_of
from fastdsm.io.meters.layout.shadows import own_words
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.streams import Channel
from fastdsm.io.text.messages import listing
from fastdsm.io.text.words import POWER_UNITS, fold, without_direction, without_unit


@dataclass(frozen=True)
class Measure:
    """A column of readings. ``meter`` is set where the column is named for its meter."""

    column: Column
    channel: Channel
    meter: str | None = None


def find_measures(
    body: Body, free: list[Column], has_id: bool, shadows: list[Column], options: Options
) -> list[Measure]:
    """Choose among the columns that are not time, id or label, and do not repeat another."""
    exports = {fold(name) for name in options.export}

    def measure(column: Column) -> Measure:
        channel = channel_of(column.meaning)
        channel = replace(channel, unit=channel.unit or column.cell_unit)
        marked = fold(column.title) in exports
        return Measure(column, replace(channel, direction="export") if marked else channel)

    if options.value_column is not None:
        chosen = body.named(options.value_column, "value_column")
        marked = [c for c in free if fold(c.title) in exports and c is not chosen]
        return [measure(column) for column in (chosen, *marked)]
    free = [column for column in free if column not in shadows]
    measures = [measure(column) for column in free if may_hold_readings(column)]
    if not measures and has_id:
        spare = [c for c in free if c.numeric and c.sample and not c.meaning.foreign]
        measures = [measure(column) for column in spare]
    if not measures:
        raise NoReadingsError(
            f"{body.name}: none of the columns {listing((c.title for c in body.columns), 12)} "
            f"holds electricity readings. If one does, name it with {option('value_column')}, and "
            f"its unit with {option('unit')}."
        )
    if not has_id and (meters := _per_meter(measures)):
        # Registers that no heading pairs with a column are those of one meter's channels.
        if meters[1:] and not {own_words(c) for c in shadows} <= {own_words(c) for c in free}:
            raise _rivals(body, meters)
        return meters
    return _one_meter(body, measures, options)


def may_hold_readings(column: Column) -> bool:
    said = column.meaning
    measured = said.unit or said.direction or said.about("value", "power")
    if said.foreign or (said.about("remark", "zone") and not said.unit):
        return False
    if not column.numeric:  # A column of kWh with bad cells is to be refused, not passed over.
        return bool(measured) and any(cell[0].isdigit() for cell in column.sample)
    if measured:
        return True
    if not said.unknown and (said.temporal or said.about("attribute", "type", "start", "end")):
        return False
    counts_rows = column.sample[:3] in (("0", "1", "2"), ("1", "2", "3"))
    if counts_rows and not said.unknown and (column.name or column.index == 0):
        return False
    return bool(column.name or column.sample)


def _stated(measure: Measure) -> bool:
    """Whether the heading says that the column holds energy or power."""
    channel, said = measure.channel, measure.column.meaning
    return bool(channel.unit or channel.direction or said.about("value", "power", "register"))


def _has_own_name(measure: Measure) -> bool:
    said = measure.column.meaning
    return said.unknown or not (said.topics or (said.unit and not said.tariff))


def _per_meter(measures: list[Measure]) -> list[Measure] | None:
    """The columns as meters of their own, or None if they are the channels of one meter."""
    own = [m for m in measures if _has_own_name(m)]
    general = [m for m in measures if m not in own] if len(measures) < 100 else []
    if any(map(_stated, general)):
        return None
    if len(own) <= 4 and all(m.channel.tariff and not m.column.meaning.unknown for m in own):
        return None
    measured = [m for m in own if m.channel.unit or m.column.meaning.about("value", "power")]
    if measured and len(own) <= max(10, 2 * len(measured)):  # The others measure something else.
        own = [m for m in own if _stated(m)]
    # Single words such as "Home" or "Shop" name meters too, but "Total" adds them up.
    own += [m for m in general if not m.column.meaning.about("total")]
    if len(own) == 1:
        name = without_unit(own[0].column.name)
        plain = name and not own[0].column.meaning.topics - {"meter", "customer", "supply_point"}
        named = plain and own[0].column.meaning.unknown and not own[0].channel.direction
        return [replace(own[0], meter=name)] if named else None

    directed = [m for m in own if m.channel.direction]
    stems = {m: without_direction(m.column.name) for m in directed}
    shared = Counter(stems.get(m) or without_unit(m.column.name) for m in own)
    kinds = {(m.channel.outward, m.channel.direction, m.channel.tariff) for m in own}
    undirected = [m for m in own if not m.channel.direction]
    marked = any(m.channel.direction != m.column.meaning.direction for m in own)
    if directed and len(kinds) == len(own) and (marked or all(map(_stated, undirected))):
        return None
    meters = []
    for measure in own:
        stem = stems.get(measure)
        if measure.channel.direction and (len(directed) == len(own) or shared[stem or ""] > 1):
            channel, name = replace(measure.channel, tariff=""), stem or measure.column.title
        else:  # "Solar Road 5" is an address, unless ``export`` says otherwise.
            told = measure.channel.direction != measure.column.meaning.direction
            channel = replace(measure.channel, direction="export" if told else None, tariff="")
            name = without_unit(measure.column.title)
        meters.append(Measure(measure.column, channel, name))
    return meters


def _one_meter(body: Body, measures: list[Measure], options: Options) -> list[Measure]:
    """One column per direction and tariff."""
    stated = [m for m in measures if _stated(m) or m.channel.tariff]
    if not (options.export and all(m.channel.outward for m in stated)):
        measures = stated or measures
    measures = [m for m in measures if m.column.sample or m.channel.direction] or measures
    sides = {m.channel.outward for m in measures if m.channel.direction}
    if False in sides:  # Beside a named import, a net or total column says nothing new.
        spare = [m for m in measures if not m.channel.direction]
        spare = [m for m in spare if not (m.channel.unit and m.column.meaning.unknown)]
        spare = [m for m in spare if not (m.channel.tariff and m.channel.unit)]
        measures = [m for m in measures if m not in spare]

    def preference(measure: Measure) -> tuple[bool, bool, bool, bool]:
        unit = measure.channel.unit
        power = unit in POWER_UNITS or measure.column.meaning.about("power")
        return unit is None, options.unit not in (None, unit), power, measure.channel.register

    chosen = []
    for outward in (False, True):
        side = [m for m in measures if m.channel.outward == outward]
        best = min(map(preference, side), default=None)
        # A column with a direction and no unit still counts, if the others are in other tariffs.
        side = [m for m in side if preference(m)[1:] == best[1:]] if best else []
        if any(m.channel.unit for m in side):
            side = [m for m in side if m.channel.unit or m.channel.direction]
        _refuse_rivals(body, side)
        chosen += side
    return chosen


def _refuse_rivals(body: Body, side: list[Measure]) -> None:
    for k, one in enumerate(side):
        for other in side[:k]:
            directions = {one.channel.direction, other.channel.direction}
            alike = len(directions) == 1 or None in directions
            if alike and one.channel.tariff == other.channel.tariff:
                raise _rivals(body, side)


def _rivals(body: Body, measures: list[Measure]) -> InputError:
    return InputError(
        f"{body.name}: the readings could be in any of the columns "
        f"{listing(m.column.title for m in measures)}. Name the right one with "
        f"{option('value_column')}, and a column of exports with {option('export')}."
    )
