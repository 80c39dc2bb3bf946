import dataclasses
import datetime as dt
import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdsm.io.export import Homes, Span, charging_profiles, lost_discharge
from fastdsm.io.export.ocpp import whole_watts
from fastdsm.io.export.timing import slot_starts
from fastdsm.model.summary import Outline
from tests.io.export.plans import IDS, dated, solved

SCHEMAS = {
    "1.6": "v16/schemas/SetChargingProfile.json",
    "2.0.1": "v201/schemas/SetChargingProfileRequest.json",
}
MIDNIGHTS = {
    24: ("2024-06-02T22:00:00Z", "2024-06-03T22:00:00Z"),
    23: ("2024-03-30T23:00:00Z", "2024-03-31T22:00:00Z"),
    25: ("2024-10-26T22:00:00Z", "2024-10-27T23:00:00Z"),
}


def span_of(plan):
    return Span.of(slot_starts(Outline.of(plan)), plan.fleet.slot_hours)


def profile_of(payload):
    return payload.get("csChargingProfiles") or payload["chargingProfile"]


@pytest.mark.parametrize("version", SCHEMAS)
@pytest.mark.parametrize("slots", MIDNIGHTS)
def test_each_car_gets_a_valid_profile_with_the_plans_energy(version, slots):
    plan = dated(solved(slots))
    messages = list(charging_profiles(Homes.of(plan, 0, None), span_of(plan), version))
    names = [(message["household"], message["device"]) for message in messages]
    assert names == [(IDS[0], "<i>Zoë</i>"), (IDS[2], "battery 1")]

    schema = json.loads((files("ocpp") / SCHEMAS[version]).read_text("utf-8-sig"))
    for message, row in zip(messages, (1, 0), strict=True):
        jsonschema.validate(message["payload"], schema)
        profile = profile_of(message["payload"])
        schedule = (
            profile["chargingSchedule"] if version == "1.6" else profile["chargingSchedule"][0]
        )
        assert (schedule["startSchedule"], profile["validTo"]) == MIDNIGHTS[slots]
        periods = schedule["chargingSchedulePeriod"]
        limits = [period["limit"] for period in periods]
        assert all(type(limit) is int for limit in limits)
        assert np.diff(limits).all()
        hours = (
            np.diff([*(period["startPeriod"] for period in periods), schedule["duration"]]) // 3600
        )
        watts, planned = np.repeat(limits, hours), 1000 * plan.batteries.charge_kwh[row]
        assert watts == pytest.approx(planned, abs=1)
        assert watts.sum() == pytest.approx(planned.sum(), abs=0.51)


def test_tomorrows_profile_does_not_replace_todays():
    plan = dated(solved())
    today = span_of(plan)
    days = today, dataclasses.replace(today, day=today.day + dt.timedelta(1))
    one, other = (
        profile_of(next(charging_profiles(Homes.of(plan, 0, None), day, "1.6"))["payload"])
        for day in days
    )
    assert one["chargingProfileId"] != other["chargingProfileId"]
    assert one["stackLevel"] != other["stackLevel"]


def test_only_cars_that_deliver_lose_their_discharge():
    plan = solved()
    delivered = plan.batteries.discharge_kwh.sum(axis=1)
    assert delivered[[0, 2]].min() > 1
    assert lost_discharge(Homes.of(plan, 0, None)) == [
        (IDS[2], "battery 1", pytest.approx(delivered[0]))
    ]


@settings(deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.floats(0, 22_000) | st.sampled_from([0, 0.4, 7000]), st.integers(1, 40)),
        min_size=1,
    )
)
def test_whole_watts_keep_the_energy_in_few_periods(runs):
    powers, lengths = zip(*runs, strict=True)
    watts = np.repeat(powers, lengths).astype(float)
    whole = whole_watts(watts)
    assert ((whole == np.floor(watts)) | (whole == np.ceil(watts))).all()
    assert abs(whole.sum() - watts.sum()) <= 0.5 + 0.0005 * watts.size
    assert np.count_nonzero(np.diff(whole)) < 2 * len(runs)
