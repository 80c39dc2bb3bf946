"""An altered plan fails verification, whichever figure was touched."""

from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.model.fleet import changed
from tests.solvers import reference


@pytest.fixture(scope="module")
def plan():
    return fd.solve(*fd.scenarios.street(60))


def altered(holder, path, index, change):
    name, _, rest = path.partition(".")
    if rest:
        return replace(holder, **{name: altered(getattr(holder, name), rest, index, change)})
    values = getattr(holder, name).copy()
    values[index] += change
    return replace(holder, **{name: values})


@pytest.mark.parametrize("change", [1e-4, -1e-4, np.nan, np.inf])
@pytest.mark.parametrize(
    "path",
    [
        *("load_kwh", "error_kwh", "band_kwh", "curtailed_kwh", "price", "multiplier", "bill"),
        *("batteries.charge_kwh", "batteries.discharge_kwh", "batteries.stored_kwh"),
        "flexible_loads.energy_kwh",
    ],
)
def test_any_changed_figure_is_caught(plan, path, change):
    assert fd.verify(plan).verified
    shape = np.shape(altered(plan, path, 0, 0).__dict__.get(path, np.empty((6, 24))))
    for row in range(0, shape[0], 5):
        index = (row, 12)[: len(shape)]
        assert not fd.verify(altered(plan, path, index, change)).verified, index


def test_curtailing_without_solar_is_caught():
    plan = fd.solve(*fd.scenarios.paper(12))
    for row in (0, 11):
        assert not fd.verify(altered(plan, "curtailed_kwh", (row, 3), 1e-4)).verified


def test_regret_is_what_a_home_would_save():
    # Two slots, K = 1, no errors: the home moves x and pays (1 + x)² + (1 − x + 2)·(1 − x).
    loads = fd.FlexibleLoads([0], energy_kwh=2, max_kw=2, available=True)
    fleet, market = fd.Fleet([[0, 0], [0, 2]], flexible_loads=loads), fd.Market(1, 0)
    plan = fd.solve(fleet, market)
    np.testing.assert_allclose(plan.load_kwh[0], [1.5, 0.5])
    even = np.array([[1.0, 1.0], [0.0, 2.0]])
    worst = fd.worst_case(even, market)
    schedule = replace(plan.flexible_loads, energy_kwh=even[:1])
    lazy = replace(plan, load_kwh=even, flexible_loads=schedule, price=worst.price, bill=worst.bill)
    result = fd.verify(lazy)
    assert result.certificate.max_regret == pytest.approx(0.5)
    assert result.problems == ("A household could save 0.5 by planning again.",)


@pytest.mark.parametrize("slots", [5, 11, 24])  # The audit takes eight slots at a time.
@pytest.mark.parametrize(
    ("scenario", "table", "field", "factor"),
    [
        *(("mixed", "batteries", name, 0.9) for name in ("capacity_kwh", "initial_kwh")),
        *(("mixed", "batteries", name, 0.1) for name in ("charge_kw", "retention_per_hour")),
        *(("mixed", "generators", name, 0.1) for name in ("max_kw", "daily_kwh")),
        ("street", "batteries", "discharge_kw", 0.01),
        ("street", "batteries", "reserve_kwh", 2),
        ("street", "batteries", "drain_kwh", 0.5),
        ("street", "batteries", "available", False),
        ("street", "flexible_loads", "energy_kwh", 0.5),
        ("street", "flexible_loads", "available", False),
    ],
)
def test_a_breach_of_each_bound_is_measured(scenario, table, field, factor, slots):
    plan = fd.solve(*getattr(fd.scenarios, scenario)(40, slots=slots))
    devices = getattr(plan.fleet, table)
    tighter = replace(devices, **{field: getattr(devices, field) * factor})
    plan = replace(plan, fleet=changed(plan.fleet, **{table: tighter}))
    breach = reference.violation(plan)
    assert breach > 1e-3
    assert fd.verify(plan).certificate.max_violation_kwh == pytest.approx(breach)
