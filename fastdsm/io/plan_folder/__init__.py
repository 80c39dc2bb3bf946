"""The plan folder, whose format is described in docs/plan-folder.md.

``write_plan`` and ``read_plan`` handle a plan that fits in memory. A larger one is written inside
``staged_folder(path, kind="plan")`` by a ``write_part`` for each run of households, on any machine
that sees the folder, and one ``finish_plan``. It is read by ``open_plan`` and ``read_part``.
"""

from fastdsm.io.plan_folder.reading import (
    StoredPlan,
    open_plan,
    read_loads,
    read_part,
    read_plan,
)
from fastdsm.io.plan_folder.writing import (
    Reporter,
    WrittenPart,
    finish_plan,
    write_part,
    write_plan,
)

__all__ = [
    "Reporter",
    "StoredPlan",
    "WrittenPart",
    "finish_plan",
    "open_plan",
    "read_loads",
    "read_part",
    "read_plan",
    "write_part",
    "write_plan",
]
