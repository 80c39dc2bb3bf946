"""Today's homes against the paper's, and the search for cliffs among their relatives."""

from dataclasses import replace

import pytest

import fastdsm as fd
from benches.fleets import CHANGES, suburb
from benches.timing import against, size

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")
CELLS = [
    (variant, slots)
    for variant in [*CHANGES, "heating"]
    for slots in (24, 48, 96)
    if (variant, slots) not in (("london", 24), ("plain", 96))  # London has half hours.
]
LIMITS = {"heating": 3, "peak": 5}


def test_a_fee_on_mixed(benchmark):
    fleet, market = fd.scenarios.mixed(size(benchmark, 10_000), slots=96)
    with_fee = fleet, replace(market, import_fee=0.15)
    against(benchmark, "mixed with a fee ÷ without", with_fee, (fleet, market), 2)


@pytest.mark.parametrize(
    ("variant", "most"), [("plain", 2.5), ("london", 2.5), ("negative_noon", 4)]
)
def test_suburb_against_mixed(benchmark, variant, most):
    n = size(benchmark, 100_000)
    games = suburb(n, variant), fd.scenarios.mixed(n, slots=96)
    against(benchmark, f"suburb ({variant}) ÷ mixed", *games, most, rounds=2)


@pytest.mark.parametrize("variant", LIMITS)
def test_heating_and_peak_charge(benchmark, variant):
    n = size(benchmark, 20_000)
    name = f"suburb with {variant} ÷ without"
    against(benchmark, name, suburb(n, variant), suburb(n), LIMITS[variant], rounds=7)


@pytest.mark.parametrize(("variant", "slots"), CELLS)
def test_no_cliffs(benchmark, variant, slots):
    n = size(benchmark, 10_000)
    name, most = f"{variant}, {slots} slots ÷ plain, per home and slot", LIMITS.get(variant, 4)
    against(benchmark, name, suburb(n, variant, slots), suburb(n), most, rounds=2, scale=96 / slots)
