"""Earlier plans: find them, and take what their devices drew out of the history."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from fastdsm.errors import InputError, Routine, option
from fastdsm.io.atomic import kind_of
from fastdsm.io.meters import Readings
from fastdsm.io.plan_folder import StoredPlan, open_plan, read_part, schema
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, Floats
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline
from fastdsm.workflows.alignment import divided, planned_horizon, rows_of, slots_of
from fastdsm.workflows.job import Job
from fastdsm.workflows.reading import editable, exported_before

PlanSource = Solution | str | os.PathLike[str]

_ROUNDING_KWH = 1e-3  # A meter's last digit: a smaller export may be left by the subtraction.


@dataclass(frozen=True, eq=False)
class EarlierPlan:
    """A plan that was in force for the first ``slots`` of its horizon, until the next began."""

    name: str
    source: Solution | StoredPlan
    horizon: Horizon
    slots: int

    def parts(self) -> Iterator[Solution]:
        if isinstance(self.source, Solution):
            yield self.source
        else:
            yield from (read_part(self.source, index) for index in range(self.source.parts))


def find_plans(after: PlanSource | Sequence[PlanSource]) -> list[EarlierPlan]:
    """Open plans, plan folders and folders of those, in the order of their days."""
    found: dict[object, EarlierPlan] = {}
    for source in after if isinstance(after, list | tuple) else [after]:
        if isinstance(source, Solution):
            found[id(source)] = _dated("a plan", source, Outline.of(source))
            continue
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"{option('after')} holds a {type(source).__name__}. Give plans or their folders."
            )
        for folder in _plan_folders(Path(source)):
            stored = open_plan(folder, strict=False)
            found[folder.resolve()] = _dated(str(folder), stored, stored.outline)
    return sorted(found.values(), key=lambda plan: plan.horizon.wall[0])


def in_force(
    plans: Sequence[EarlierPlan] | None, today: Horizon
) -> tuple[list[EarlierPlan], list[str]]:
    """Return the plans that began before today's, each up to the start of the next, and notes."""
    if plans is None:
        return [], []
    earlier = [plan for plan in plans if _minutes_between(plan.horizon, today) > 0]
    notes = []
    if later := [plan.name for plan in plans[len(earlier) :]]:
        notes.append(
            f"Left out {count(len(later), 'plan')} for {today.day} or later, since only earlier "
            f"ones carry over: {listing(later)}."
        )
    if not earlier:
        return [], [*notes, f"There is no plan before {today.day}, so nothing was carried over."]
    for one, other in pairwise(earlier):
        if not _minutes_between(one.horizon, other.horizon):
            raise InputError(
                f"There are two plans for {one.horizon.day}: {one.name} and {other.name}. The "
                f"devices followed only one. Give {option('after')} that one alone."
            )
    successors = [*(plan.horizon for plan in earlier[1:]), today]
    followed = []
    for plan, successor in zip(earlier, successors, strict=True):
        slots = -(-_minutes_between(plan.horizon, successor) // plan.horizon.slot_minutes)
        followed.append(replace(plan, slots=min(slots, plan.slots)))
    last = earlier[-1].horizon
    if _has_gap(last, today):
        notes.append(
            f"There is a gap before this plan: the last one is for {last.day}, and none covers "
            f"the time from its end to {today.label(0)}. The devices are taken to have stood "
            f"still since. Give their measured levels with {option('levels')}."
        )
    return followed, notes


def without_devices(
    history: Readings, plans: Sequence[EarlierPlan], today: Horizon, job: Job
) -> tuple[Readings, Array, list[str]]:
    """Return the history less the planned flows, whether each meter exports by itself, and notes.

    Exports are the sign of solar power, and a battery can both cause and hide them.
    """
    plans = [plan for plan in plans if (slots_of(_followed(plan, history), history) >= 0).any()]
    exports = exported_before(history, today.day)
    if not plans:
        return history, exports, []
    exported_already = exported_before(history, plans[0].horizon.day)
    history = editable(history, today.day)
    corrected, done = np.zeros(len(history.ids), bool), job.gauge("reading the earlier plans")
    for number, plan in enumerate(plans, 1):
        corrected[_subtract(plan, history)] = True
        done(number / len(plans))
    stop = history.day_slots(today.day).start
    gross = False if history.gross is None else history.gross  # Those meter generation itself.
    for row in np.flatnonzero(corrected & ~(exported_already | gross)):
        exports[row] = (history.net_kwh[row, :stop] < -_ROUNDING_KWH).any()
    note = Routine(
        f"The device flows of {count(len(plans), 'earlier plan')}, from {plans[0].horizon.day} to "
        f"{plans[-1].horizon.day}, were taken out of the history of "
        f"{count(corrected.sum(), 'meter')}."
    )
    notes: list[str] = [note]
    horizons = pairwise(plan.horizon for plan in plans)
    if ends := [str(one.starts[-1].date()) for one, other in horizons if _has_gap(one, other)]:
        notes.append(
            f"The earlier plans have a gap after {listing(ends)}, where nothing was taken out of "
            f"the history. If the devices followed a plan then, add it to {option('after')}."
        )
    return history, exports, notes


def device_flows(plan: Solution) -> Floats:
    """What each household's devices draw, net, with shape (households, slots)."""
    kwh = np.zeros(plan.load_kwh.shape)
    for kind, table in plan.fleet.tables():
        np.add.at(kwh, table.household, kind.drawn_kwh(getattr(plan, kind.name)))
    for load, schedule in zip(plan.fleet.custom_loads, plan.custom_loads, strict=True):
        kwh[load.household] += schedule.energy_kwh
    return kwh


def _subtract(plan: EarlierPlan, history: Readings) -> Array:
    """Take a plan's flows out of the history, and return the rows that changed."""
    steps = _followed(plan, history)
    slots, per_slot = slots_of(steps, history), plan.horizon.slot_minutes // steps.slot_minutes
    changed = []
    for part in plan.parts():
        flows = device_flows(part)
        homes = np.flatnonzero(flows.any(axis=1))
        rows = rows_of([part.fleet.id_of(home) for home in homes.tolist()], history.ids)
        flows, rows = flows[homes[rows >= 0]] / per_slot, rows[rows >= 0]
        for step in np.flatnonzero(slots >= 0):
            history.net_kwh[rows, slots[step]] -= flows[:, step // per_slot]
        changed.append(rows)
    return np.concatenate(changed)


def _followed(plan: EarlierPlan, history: Readings) -> Horizon:
    """The time in which a plan was in force, in steps that fit its slots and the history's."""
    horizon = replace(plan.horizon, starts=plan.horizon.starts[: plan.slots])
    return divided(horizon, history.slot_minutes)


def _plan_folders(path: Path) -> list[Path]:
    """A plan folder itself, or those in a folder of them."""
    if not path.is_dir() or kind_of(path) is not None or (path / schema.OUTLINE).exists():
        return [path]  # Opening it says what is wrong, if it is no plan.
    visible = sorted(child for child in path.iterdir() if not child.name.startswith("."))
    return [
        child
        for child in visible
        if kind_of(child) == schema.KIND or (child / schema.OUTLINE).exists()
    ]


def _dated(name: str, source: Solution | StoredPlan, outline: Outline) -> EarlierPlan:
    horizon = planned_horizon(outline)
    if horizon is None:
        raise InputError(
            f"{option('after')}: {name} has no dates, so it cannot be placed in the history. Give "
            "only plans that were made from meter files."
        )
    return EarlierPlan(name, source, horizon, horizon.slots)


def _has_gap(earlier: Horizon, later: Horizon) -> bool:
    return _minutes_between(earlier, later) > earlier.slots * earlier.slot_minutes


def _minutes_between(earlier: Horizon, later: Horizon) -> int:
    """From one start to the other, counted in the slots that passed where the clocks changed."""
    if earlier.utc is not None and later.utc is not None:
        return int(later.utc[0] - earlier.utc[0])
    last_start = (earlier.slots - 1) * earlier.slot_minutes
    if later.wall[0] > earlier.wall[-1]:
        return int(later.wall[0] - earlier.wall[-1]) + last_start
    return int(later.wall[0] - earlier.wall[0])
