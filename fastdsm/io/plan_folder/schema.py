"""The names that format version 2 stores. Version 1 has some of them, and no others.

They are spelt out, not taken from the model's classes, so that renaming a field cannot change the
format unnoticed. Whatever is added later must be optional on reading.
"""

from __future__ import annotations

from dataclasses import dataclass

KIND = "plan"
UNKNOWN = "which this release does not know"

CHECKSUMS = "checksums.sha256"
OUTLINE = "plan.json"
SLOTS = "slots.parquet"
PARTS = "parts"

SUMMARY = "summary.json"
PRICES = "prices.csv"
BILLS = "bills.csv"
REPORT = "report.html"
DERIVED = (SUMMARY, PRICES, BILLS, REPORT)  # Made from the other files, and never read back.

PART = "part.json"
CUSTOM_LOADS = "custom_loads.parquet"
SHORTFALLS = "shortfalls.parquet"
NODE = "node"  # the households' column for their row in NODES

# The columns that do not hold floats
TEXTS = ("id", "name")
WHOLE_NUMBERS = ("household", NODE, "parent")
FLAGS = ("available", "soft_final", "cools", "charge_closed", "discharge_closed")

MARKET = (
    "price_slope",
    "error_budget",
    "base_price",
    "deviation_cost",
    "import_fee",
    "peak_charge",
)


@dataclass(frozen=True)
class StoredTable:
    """Things of one kind: a file with a row for each, and one with a row for each and slot."""

    name: str
    singular: str
    key: str
    inputs: tuple[str, ...]
    results: tuple[str, ...]
    results_by_row: tuple[str, ...] = ()  # The others have a value per slot.
    labels: tuple[str, ...] = ()  # Optional columns that say which thing it is, or where.

    @property
    def rows_file(self) -> str:
        return f"{self.name}.parquet"

    @property
    def slots_file(self) -> str:
        return f"{self.singular}_slots.parquet"


HOUSEHOLDS = StoredTable(
    "households",
    "household",
    key="household",
    inputs=("demand_kwh", "solar_kwh", "import_limit_kw", "export_limit_kw", "paid_peak_kw"),
    results=("load_kwh", "error_kwh", "band_kwh", "curtailed_kwh", "bill"),
    results_by_row=("bill",),
    labels=("id", NODE),
)
BATTERIES = StoredTable(
    "batteries",
    "battery",
    key="device",
    inputs=(
        "household",
        "name",
        "capacity_kwh",
        "charge_kw",
        "discharge_kw",
        "charge_efficiency",
        "discharge_efficiency",
        "retention_per_hour",
        "initial_kwh",
        "final_kwh",
        "final_tolerance_kwh",
        "soft_final",
        "reserve_kwh",
        "ready_kwh",
        "wear_cost",
        "available",
        "drain_kwh",
    ),
    results=("charge_kwh", "discharge_kwh", "stored_kwh", "charge_closed", "discharge_closed"),
)
GENERATORS = StoredTable(
    "generators",
    "generator",
    key="device",
    inputs=("household", "name", "max_kw", "daily_kwh", "fuel_cost"),
    results=("output_kwh",),
)
FLEXIBLE_LOADS = StoredTable(
    "flexible_loads",
    "flexible_load",
    key="device",
    inputs=("household", "name", "energy_kwh", "max_kw", "available", "min_kw"),
    results=("energy_kwh",),
)
_THERMAL = (
    "household",
    "name",
    "max_kw",
    "loss_kw_per_k",
    "cop",
    "min_c",
    "max_c",
    "initial_c",
    "final_c",
    "soft_final",
)
HEAT_PUMPS = StoredTable(
    "heat_pumps",
    "heat_pump",
    key="device",
    inputs=(*_THERMAL, "mass_kwh_per_k", "outdoor_c", "gain_kw", "cools"),
    results=("energy_kwh", "temperature_c"),
)
WATER_HEATERS = StoredTable(
    "water_heaters",
    "water_heater",
    key="device",
    inputs=(*_THERMAL, "volume_l", "draw_kwh", "room_c"),
    results=("energy_kwh", "temperature_c"),
)
DEVICES = (BATTERIES, GENERATORS, FLEXIBLE_LOADS, HEAT_PUMPS, WATER_HEATERS)

# The grid belongs to the whole plan, so its two files are beside the outline.
NODES = StoredTable(
    "nodes",
    "node",
    key="node",
    inputs=("parent", "import_limit_kw", "export_limit_kw"),
    results=("flow_kwh", "congestion_price"),
    labels=("id",),
)


def part_folder(index: int) -> str:
    return f"{PARTS}/{index:05d}"
