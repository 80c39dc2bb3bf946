"""Custom loads for tests: one for each kind of cone, over variables that start with the energy."""

import numpy as np
from scipy import sparse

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


def heat_pump(
    household,
    outdoor_c,
    *,
    slot_hours=1.0,
    max_kw=2.5,
    cop=3.0,
    loss_kw_per_c=0.15,
    storage_kwh_per_c=6.0,
    band_c=(19.0, 22.0),
    start_c=20.0,
):
    """A house as one thermal mass, which must end the day no colder than it began.

    x holds the electricity u (kWh) of each slot, then the temperature T (°C) at each slot's end:

        T[h] = keep * T[h-1] + (1 - keep) * outdoor[h] + gain * u[h]
    """
    slots = len(outdoor_c)
    keep = np.exp(-slot_hours * loss_kw_per_c / storage_kwh_per_c)
    gain = (1 - keep) * cop / (loss_kw_per_c * slot_hours)
    u, T = sparse.eye_array(slots, 2 * slots), sparse.eye_array(slots, 2 * slots, k=slots)
    previous = sparse.eye_array(slots, k=-1) @ T
    weather = (1 - keep) * outdoor_c
    weather[0] += keep * start_c
    coldest = np.full(slots, float(band_c[0]))
    coldest[-1] = max(band_c[0], start_c)
    rows = [
        (T - keep * previous - gain * u, weather),  # A @ x = b
        (-T, -coldest),  # A @ x <= b, from here on
        (T, np.full(slots, band_c[1])),
        (-100 * u, np.zeros(slots)),
        (100 * u, np.full(slots, 100 * max_kw * slot_hours)),
    ]
    return fd.CustomLoad(
        household,
        load_matrix=u,
        A=sparse.vstack([A for A, _ in rows]),
        b=np.concatenate([b for _, b in rows]),
        cones=[("zero", slots), ("nonnegative", 4 * slots)],
    )


def changed(fleet, **fields):
    return fd.Fleet(**vars(fleet) | fields)


def with_custom(fleet, loads):
    return changed(fleet, custom_loads=loads)
