"""The tables of fields in docs/python.md follow the declarations.

After changing a declaration, run `python -m tests.model.test_reference` to write them again.
"""

import re
from pathlib import Path

import fastdsm as fd
from fastdsm.model.devices import KINDS
from fastdsm.model.schema import declared

PAGE = Path(__file__).resolve().parents[2] / "docs" / "python.md"
TABLE = re.compile(r"(<!-- fields of (\w+) -->\n).*?(<!-- end -->)", re.S)


def row(field):
    default = "required" if field.required else f"`{field.default}`"
    name = f"`{field.name}`" + " †" * field.per_slot
    bound = f", up to `{field.at_most}`" if field.at_most else ""
    allowed = {bool: "true or false", str: "text"}.get(field.dtype) or interval(field.allowed)
    return f"| {name} | {field.unit} | {default} | {allowed}{bound} | {field.text} |\n"


def interval(allowed):
    if allowed.low < -1e20:
        return "any number"
    if allowed.high < 1e20:
        return f"{allowed.low:g} to {allowed.high:g}"
    if allowed.high == float("inf"):
        return "0 to `inf`"
    return "above 0" if allowed.low else "0 or more"


def table(found):
    fields = sorted(
        declared(getattr(fd, found[2])).values(), key=lambda f: (not f.required, f.name == "name")
    )
    head = "\n| Field | Unit | Default | Range | Meaning |\n| --- | --- | --- | --- | --- |\n"
    return found[1] + head + "".join(map(row, fields)) + "\n" + found[3]


def test_the_tables_are_current():
    text = PAGE.read_text("utf-8")
    assert text == TABLE.sub(table, text), "run: python -m tests.model.test_reference"


def test_every_declared_class_has_a_table():
    tables = {found[2] for found in TABLE.finditer(PAGE.read_text("utf-8"))}
    assert tables == {"Fleet", "Market", *(kind.table.__name__ for kind in KINDS.values())}


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(table, PAGE.read_text("utf-8")), "utf-8")
