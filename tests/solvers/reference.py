"""Slow, plain twins of the certificate, written from the model's equations with NumPy and HiGHS."""

import numpy as np
from scipy.optimize import linprog


def per_slot(values, rows, slots):
    values = np.asarray(values, float)
    return np.broadcast_to(values if values.ndim == 2 else values.reshape(-1, 1), (rows, slots))


def violation(plan):
    """Return the largest breach of a constraint, for a plan with nothing relaxed or lowered."""
    fleet, hours = plan.fleet, plan.fleet.slot_hours
    shape, load, breaches = fleet.demand_kwh.shape, fleet.demand_kwh.copy(), [0.0]

    def within(values, low, high):
        breaches.append(np.max(np.maximum(low - values, values - high), initial=0))

    if b := fleet.batteries:
        size, s = (len(b), shape[1]), plan.batteries
        there = np.ones(size, bool) if b.available is None else b.available
        within(s.charge_kwh, 0, np.where(there, b.charge_kw[:, None] * hours, 0))
        within(s.discharge_kwh, 0, np.where(there, b.discharge_kw[:, None] * hours, 0))
        within(np.minimum(s.charge_kwh, s.discharge_kwh), 0, 0)
        reserve = per_slot(b.reserve_kwh, *size)
        within(s.stored_kwh, reserve, b.capacity_kwh[:, None])
        level = np.c_[b.initial_kwh, s.stored_kwh[:, :-1]] * b.retention_per_hour[:, None] ** hours
        level += b.charge_efficiency[:, None] * s.charge_kwh
        level -= s.discharge_kwh / b.discharge_efficiency[:, None]
        level -= 0 if b.drain_kwh is None else per_slot(b.drain_kwh, *size)
        within(s.stored_kwh, level, level)
        final = np.maximum(b.initial_kwh, reserve[:, -1]) if b.final_kwh is None else b.final_kwh
        within(s.stored_kwh[:, -1], final - b.final_tolerance_kwh, final + b.final_tolerance_kwh)
        np.add.at(load, b.household, s.charge_kwh - s.discharge_kwh)
    if g := fleet.generators:
        within(plan.generators.output_kwh, 0, g.max_kw[:, None] * hours)
        within(plan.generators.output_kwh.sum(axis=1), 0, g.daily_kwh)
        np.add.at(load, g.household, -plan.generators.output_kwh)
    if f := fleet.flexible_loads:
        energy = plan.flexible_loads.energy_kwh
        within(
            energy, *(np.where(f.available, kw[:, None] * hours, 0) for kw in (f.min_kw, f.max_kw))
        )
        within(energy.sum(axis=1), f.energy_kwh, f.energy_kwh)
        np.add.at(load, f.household, energy)
    solar = 0 if fleet.solar_kwh is None else fleet.solar_kwh
    within(plan.curtailed_kwh, 0, solar)
    load += plan.curtailed_kwh - solar
    within(plan.load_kwh, load, load)
    limits = (
        per_slot(kw, *shape) * hours for kw in (-fleet.export_limit_kw, fleet.import_limit_kw)
    )
    within(plan.load_kwh, *limits)
    return max(breaches)


def literal_worst_case(load, market):
    """Iterate the paper's map, without its projection. Return δ and the price."""
    slope, root = market.price_slope, np.sqrt(market.error_budget)
    level = market.base_price / slope + load.sum(axis=0)
    error = np.broadcast_to(root / np.sqrt(len(load)), load.shape)
    for _ in range(200):
        pull = level + load + error.sum(axis=0) - error
        error, before = root * pull / np.linalg.norm(pull, axis=0), error
        if abs(error - before).max() < 1e-14:
            break
    return error, slope * (level + error.sum(axis=0))


def linear_saving(plan, row):
    """What an LP over one home's batteries and generators saves at the final marginal costs."""
    fleet, slots, hours = plan.fleet, plan.fleet.slots, plan.fleet.slot_hours
    marginal = plan.price + plan.market.price_slope * (plan.load_kwh[row] + plan.error_kwh[row])
    unit, saving = float(np.mean(plan.market.price_slope)), 0.0
    options = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
    b, g, eye = fleet.batteries, fleet.generators, np.eye(slots)
    for j in np.flatnonzero(b.household == row):
        keep = b.retention_per_hour[j] ** hours
        balance = np.c_[
            -b.charge_efficiency[j] * eye,
            eye / b.discharge_efficiency[j],
            eye - keep * np.eye(slots, k=-1),
        ]
        bounds = [(0, b.charge_kw[j] * hours)] * slots + [(0, b.discharge_kw[j] * hours)] * slots
        bounds += [(0, b.capacity_kwh[j])] * (slots - 1) + [(b.initial_kwh[j],) * 2]
        cost, start = np.r_[marginal, -marginal, np.zeros(slots)], keep * b.initial_kwh[j] * eye[0]
        best = linprog(cost / unit, A_eq=balance, b_eq=start, bounds=bounds, options=options)
        flows = plan.batteries.charge_kwh[j] - plan.batteries.discharge_kwh[j]
        saving += marginal @ flows - cost @ best.x
    for j in np.flatnonzero(g.household == row):
        cost, bounds = g.fuel_cost[j] - marginal, (0, g.max_kw[j] * hours)
        best = linprog(
            cost / unit, [np.ones(slots)], [g.daily_kwh[j]], bounds=bounds, options=options
        )
        saving += cost @ (plan.generators.output_kwh[j] - best.x)
    return saving
