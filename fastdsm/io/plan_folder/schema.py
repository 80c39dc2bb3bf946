"""The names that format version 1 stores.

They are spelt out, not taken from the model's classes, so that renaming a field cannot change the
format unnoticed. Whatever is added later must be optional on reading.
"""

from __future__ import annotations

from dataclasses import dataclass

KIND = "plan"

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

MARKET = (
    "price_slope",
    "error_budget",
    "base_price",
    "deviation_cost",
    "import_fee",
    "peak_charge",
)


@dataclass(frozen=True)
class Table:
    """Things of one kind: a file with a row for each, and one with a row for each and slot."""

    name: str
    singular: str
    key: str
    inputs: tuple[str, ...]
    results: tuple[str, ...]

    @property
    def rows_file(self) -> str:
        return f"{self.name}.parquet"

    @property
    def slots_file(self) -> str:
        return f"{self.singular}_slots.parquet"


HOUSEHOLDS = Table(
    "households",
    "household",
    key="household",
    inputs=("demand_kwh", "solar_kwh", "import_limit_kw", "export_limit_kw", "paid_peak_kw"),
    results=("load_kwh", "error_kwh", "band_kwh", "curtailed_kwh", "bill"),
)
BATTERIES = Table(
    "batteries",
    "battery",
    key="device",
    inputs=(
        "household",
        "capacity_kwh",
        "charge_kw",
        "discharge_kw",
        "charge_efficiency",
        "discharge_efficiency",
        "retention_per_hour",
        "initial_kwh",
        "final_kwh",
        "final_tolerance_kwh",
        "reserve_kwh",
        "wear_cost",
        "available",
        "drain_kwh",
    ),
    results=("charge_kwh", "discharge_kwh", "stored_kwh", "charge_closed", "discharge_closed"),
)
GENERATORS = Table(
    "generators",
    "generator",
    key="device",
    inputs=("household", "max_kw", "daily_kwh", "fuel_cost"),
    results=("output_kwh",),
)
FLEXIBLE_LOADS = Table(
    "flexible_loads",
    "flexible_load",
    key="device",
    inputs=("household", "energy_kwh", "max_kw", "available", "min_kw"),
    results=("energy_kwh",),
)
DEVICES = (BATTERIES, GENERATORS, FLEXIBLE_LOADS)


def part_folder(index: int) -> str:
    return f"{PARTS}/{index:05d}"
