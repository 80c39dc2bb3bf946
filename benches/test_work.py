"""The work that fixed fleets take, which does not depend on how busy the machine is.

After a change that is meant to move these counts, ``python -m benches.test_work`` stores them anew.
"""

import json
from functools import partial
from pathlib import Path

import pytest

import fastdsm as fd
from benches.fleets import suburb

STORED = Path(__file__).with_name("work.json")
SEEDS = range(8)  # Enough that one lucky line search, or another CPU's last bits, moves little.
GAMES = {
    f"{name}-{homes}x{slots}": partial(getattr(fd.scenarios, name), homes, slots=slots)
    for name in ("paper", "mixed", "street")
    for homes, slots in ((1_000, 24), (10_000, 24), (1_000, 96))
} | {  # Plain, and the slowest cells of the search for cliffs
    f"suburb-{variant}-2000x{slots}": partial(suburb, 2_000, variant, slots)
    for variant, slots in (
        ("plain", 96), ("plain", 24), ("negative_noon_no_fee", 96), ("flat", 96), ("two_rates", 24),
        ("given_flat", 96), ("peak", 96), ("heating", 96), ("heating", 24),
    )
}  # fmt: skip


def work(game):
    plans = [fd.solve(*game(seed=seed)) for seed in SEEDS]
    assert all(plan.converged for plan in plans)
    return {
        name: round(sum(getattr(plan.effort, name) for plan in plans) / len(plans), 3)
        for name in ("passes", "active_set_iterations", "fallback_share")
    }


@pytest.mark.parametrize("case", GAMES)
def test_work_has_not_risen_by_a_tenth(case):
    stored = json.loads(STORED.read_text())[case]
    for name, count in work(GAMES[case]).items():
        assert count <= 1.1 * stored[name], name


if __name__ == "__main__":
    STORED.write_text(
        json.dumps({name: work(case) for name, case in GAMES.items()}, indent=1) + "\n"
    )
