"""Custom loads for tests: one for each kind of cone, over variables that start with the energy."""

import numpy as np

import fastdsm as fd

CURVED = ("second_order", "exponential", "power", "generalized_power", "psd_triangle")


def appliance(household, slots, energy_kwh=3.0, max_kwh=2.0, **cost):
    """The custom twin of a flexible load that is always available."""
    each = np.eye(slots)
    return fd.CustomLoad(
        household,
        load_matrix=each,
        A=np.vstack([np.ones(slots), -each, each]),
        b=np.r_[energy_kwh, np.zeros(slots), np.full(slots, max_kwh)],
        cones=[("zero", 1), ("nonnegative", 2 * slots)],
        **cost,
    )


def satiable(household, slots, kind, value=0.2):
    """A load u that is worth ``value * t`` in each slot, where t ≤ sqrt(u), or ≤ log(u).

    Each cone is given as the rows of s, in the coordinates (u, t, 1).
    """
    u, t, one = np.eye(3)
    cone, rows = {
        "second_order": (("second_order", 3), [u + one, u - one, 2 * t]),
        "exponential": (("exponential",), [t, one, u]),
        "power": (("power", 0.5), [u, one, t]),
        "generalized_power": (("generalized_power", (0.5, 0.5), 1), [u, one, t]),
        "psd_triangle": (("psd_triangle", 2), [u, np.sqrt(2) * t, one]),
    }[kind]
    s, each = np.array(rows), np.eye(slots)
    return fd.CustomLoad(
        household,
        load_matrix=np.hstack([each, 0 * each]),
        A=-np.hstack([np.kron(each, s[:, :1]), np.kron(each, s[:, 1:2])]),
        b=np.tile(s[:, 2], slots),
        cones=[cone] * slots,
        q=np.repeat([0, -value], slots),
    )


def satiable_optimum(kind, price, weight, value=0.2):
    """Return u and -du/dprice, where price + weight·u equals the marginal value of u."""
    factor, power = (value, -1.0) if kind == "exponential" else (value / 2, -0.5)
    low, high = np.full(len(price), 1e-9), np.full(len(price), 1e9)
    for _ in range(200):
        u = (low + high) / 2
        dear = price + weight * u > factor * u**power
        low, high = np.where(dear, low, u), np.where(dear, u, high)
    return u, 1 / (weight - factor * power * u ** (power - 1))


def with_custom(fleet, loads):
    names = ("batteries", "generators", "flexible_loads", "solar_kwh")
    fields = {name: getattr(fleet, name) for name in (*names, "import_limit_kw", "export_limit_kw")}
    return fd.Fleet(fleet.demand_kwh, fleet.slot_hours, fleet.ids, **fields, custom_loads=loads)
