"""The examples run, and do what their pages say."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from examples import ev_charging, pool_pump

HEADER = "Start_plugin;End_plugout;El_kWh\n"


def written(tmp_path, *lines):
    path = tmp_path / "sessions.csv"
    path.write_text(HEADER + "\n".join(lines))
    return path


def test_the_pool_pump_filters_its_volume_at_a_speed_that_falls_as_the_root_of_the_price(capsys):
    pool_pump.main()
    status, _, *rows = capsys.readouterr().out.splitlines()
    _, price, speed, kwh = np.array([row.split() for row in rows], float).T
    assert status == "Status: converged"
    assert_allclose(speed, 120 / 12 * price**-0.5 / (price**-0.5).sum(), atol=1e-3)
    assert_allclose(kwh, 1.5 * speed**3, atol=1e-3)


def test_the_kiln_of_the_manual_keeps_its_ramp():
    page, names = Path(__file__).parents[1] / "docs" / "custom-loads.md", {}
    exec(page.read_text("utf-8").split("```python")[1].split("```")[0], names)
    kwh = names["plan"].custom_loads[0].energy_kwh
    assert names["plan"].converged
    assert (kwh.sum(), abs(np.diff(kwh)).max()) == pytest.approx((12, 0.5))


def test_every_recorded_car_gets_its_energy_inside_its_stay(data):
    sessions = ev_charging.read_sessions(data / "ev_norway" / "sessions.csv")
    weeks = ev_charging.plan_weeks(sessions)
    assert (sum(week.cars.size for week in weeks), sessions.left_out_kwh.size) == (6_844, 34)
    assert sessions.energy_kwh.sum() + sessions.left_out_kwh.sum() == pytest.approx(87_493.28)
    for week in weeks:
        arrives, leaves = sessions.arrives[week.cars, None], sessions.leaves[week.cars, None]
        present = np.clip(leaves - week.hours, 0, 1) - np.clip(arrives - week.hours, 0, 1)
        for kwh in (week.planned_kwh, week.on_arrival_kwh):
            assert_allclose(kwh.sum(axis=1), sessions.energy_kwh[week.cars], atol=1e-7, rtol=0)
            assert kwh.min() >= 0
            assert (kwh <= sessions.power_kw[week.cars, None] * present + 1e-7).all()
    peaks = [total.max() for total in ev_charging.hourly_totals(weeks)]
    assert_allclose(peaks, [38.2, 104.3], atol=0.05)


def test_the_report_on_a_night_when_the_clocks_go_back(tmp_path, capsys):
    lines = ("27.10.2019 00:00;27.10.2019 04:00;10,0", "27.10.2019 12:00;NA;3,5")
    ev_charging.main([str(written(tmp_path, *lines))])
    report = " ".join(capsys.readouterr().out.split())
    assert "Left out: 1 sessions with no plug-out, 3.50 kWh" in report
    assert "on arrival: 7.4 kW" in report
    assert "as planned: 2.0 kW" in report  # That stay is five hours long.


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((), "no session with a plug-out"),
        (("01.02.2019 10:00;01.02.2019 09:00;1",), "line 2: the plug-out"),
        (("01.02.2019 10:00;01.02.2019 11:00;nan",), "line 2: the energy is nan"),
        (("2019-02-01;01.02.2019 11:00;1",), "line 2: time data"),
        (("01.02.2019 10:00",), "line 2: could not convert"),
    ],
)
def test_a_bad_session_is_a_message_and_exit_code_2(tmp_path, capsys, lines, message):
    with pytest.raises(SystemExit, match="2"):
        ev_charging.main([str(written(tmp_path, *lines))])
    assert message in capsys.readouterr().err
