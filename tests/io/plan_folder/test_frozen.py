"""Folders of format version 1, as the first release wrote them. Never write them again."""

from pathlib import Path

import fastdsm as fd
from tests.io.plan_folder.plans import assert_identical, full_plan

FROZEN = Path(__file__).with_name("format_1")


def test_a_stored_plan_opens_with_every_field():
    assert_identical(fd.Plan.read(FROZEN / "every_field"), full_plan())


def test_a_stored_equilibrium_of_two_parts_still_verifies():
    plan = fd.Plan.read(FROZEN / "solved_in_parts")
    assert (plan.fleet.households, len(plan.fleet.batteries), plan.converged) == (4, 2, True)
    assert fd.verify(plan).problems == ()
