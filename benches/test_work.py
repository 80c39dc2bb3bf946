"""The work that fixed fleets take, which does not depend on how busy the machine is.

After a change that is meant to move these counts, ``python -m benches.test_work`` stores them anew.
"""

import json
from pathlib import Path

import pytest

import fastdsm as fd

STORED = Path(__file__).with_name("work.json")
SEEDS = range(8)  # Enough that one lucky line search, or another CPU's last bits, moves little.
CASES = {
    f"{scenario}-{households}x{slots}": (scenario, households, slots)
    for scenario in ("paper", "mixed", "street")
    for households, slots in ((1_000, 24), (10_000, 24), (30_000, 24), (1_000, 96))
}


def work(scenario, households, slots):
    plans = [fd.solve(*getattr(fd.scenarios, scenario)(households, seed, slots)) for seed in SEEDS]
    assert all(plan.converged for plan in plans)
    return {
        name: round(sum(getattr(plan.effort, name) for plan in plans) / len(plans), 2)
        for name in ("passes", "active_set_iterations")
    }


@pytest.mark.parametrize("case", CASES)
def test_work_has_not_risen_by_a_tenth(case):
    stored = json.loads(STORED.read_text())[case]
    for name, count in work(*CASES[case]).items():
        assert count <= 1.1 * stored[name], name


if __name__ == "__main__":
    STORED.write_text(
        json.dumps({name: work(*case) for name, case in CASES.items()}, indent=1) + "\n"
    )
