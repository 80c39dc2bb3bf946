import json
from pathlib import Path

import polars as pl
import pytest

from fastdsm.plan import Plan


def test_every_command_in_the_demos_readme_works(run, monkeypatch):
    demo = run("demo --households 30 --out demo --json")
    assert (demo.code, demo.json["households"], demo.json["converged"]) == (0, 30, True)
    monkeypatch.chdir("demo/samples")
    lines = Path("README.txt").read_text("utf-8").splitlines()
    commands = [line.removeprefix("    fastdsm ") for line in lines if line.startswith("    ")]
    assert {command.split()[0] for command in commands} == {"inspect", "plan", "settle", "backtest"}
    for command in commands:
        result = run(command)
        assert result.code == 0, result.err
        assert "undefined" not in result.out

    plan = Plan.read("my-plan")
    assert plan.fleet.batteries.drain_kwh.sum() == pytest.approx(11)
    assert plan.flexible_loads.energy_kwh.sum(axis=1) == pytest.approx([1.2, 4, 3])
    assert plan.load_kwh[1, 34:40].max() <= 2 + 1e-9
    assert plan.fleet.solar_kwh.any(axis=1).tolist() == [True, False, False, True, False, False]
    assert plan.market.import_fee[32] == 0.06
    assert pl.read_csv("my-bills/bills.csv").height == 6
    summary = json.loads(Path("my-backtest/summary.json").read_text())
    assert (summary["days"], summary["converged"]) == (7, True)
    assert Path("my-backtest/report.html").is_file()


def test_london_is_planned_and_verified_until_it_is_altered(run, data):
    london = (data / "london").as_posix()
    planned = run(
        f"plan --history '{london}/readings_by_day.csv.gz' --batteries '{london}/batteries.csv' "
        f"--generators '{london}/generators.csv' --day 2013-04-22 --out plan"
    )
    assert planned.code == 0
    assert "955 households for 2013-04-22, in 48 slots" in planned.out
    assert all(word in planned.out for word in ("Peak", "Price", "Total bill", "Certificate"))
    assert "kWh was assumed" in planned.err
    assert run("verify plan --json").json["verified"] is True

    with open("plan/prices.csv", "a") as file:
        file.write("1\n")
    altered = run("verify plan --json")
    assert (altered.code, altered.json["verified"]) == (1, False)
    assert "prices.csv" in altered.json["problems"][0]


def test_the_suburb_has_quarter_hours_and_its_effort_is_reported(run):
    found = run("demo --scenario suburb --households 30 --out demo --json").json
    assert (found["slots"], found["converged"]) == (96, True)
    assert 0 <= found["fallback_share"] <= 1
    assert found["compile_seconds"] >= 0


def test_compile_reports_its_time(run, monkeypatch):
    monkeypatch.setattr("fastdsm.solvers.compilation.compile_kernels", lambda progress: 1.5)
    assert run("compile --json").json == {"compile_seconds": 1.5}


def test_london_with_a_fee_and_limits_takes_the_tuned_path(run, data):
    london = (data / "london").as_posix()
    Path("fee.csv").write_text("import_fee\n0.15\n")
    planned = run(
        f"plan --history '{london}/readings_by_day.csv.gz' --batteries '{london}/batteries.csv' "
        f"--generators '{london}/generators.csv' --market fee.csv --import-limit-kw 18 "
        "--export-limit-kw 3.68 --day 2013-04-22 --out plan --json"
    )
    assert (planned.code, planned.json["converged"]) == (0, True)
    assert 0 < planned.json["fallback_share"] < 0.1
    assert Plan.read("plan").market.import_fee.min() == 0.15
    assert run("verify plan --json").json["verified"] is True


def test_a_missing_or_newer_folder_is_bad_input(run):
    assert run("verify nowhere").code == 2
    Path("later").mkdir()
    Path("later/summary.json").write_text('{"format_version": 99}')
    result = run("verify later")
    assert result.code == 2
    assert "format_version 99" in result.err


def test_a_plan_that_stops_short_is_written_and_exits_with_1(run):
    result = run("demo --households 60 --method proximal --max-iterations 1 --out short")
    assert result.code == 1
    assert "NOT CONVERGED (iteration_limit)" in result.out
    assert run("verify short").code == 1


def test_an_infeasible_home_stops_the_plan_unless_it_is_relaxed(run):
    Path("car.csv").write_text("household,energy_kwh,max_kw,from,to\nhome-2,30,7,01:00,04:00\n")
    line = "plan --history history.csv --flexible-loads car.csv --out plan"
    refused = run(line)
    assert refused.code == 2
    assert all(words in refused.err for words in ("'home-2'", "by 9 kWh", "Slot 0 starts at"))
    assert not Path("plan").exists()
    relaxed = run(line + " --on-infeasible relax")
    assert relaxed.code == 0
    assert "by 9 kWh" in relaxed.out


def test_history_takes_several_files_in_a_row(run):
    result = run("plan --history history.csv forecast.csv --out plan --json")
    assert result.json["day"] == "2025-06-17"


@pytest.mark.parametrize(
    "command",
    ["demo", "plan --history x", "settle x y", "backtest x --from a --to b", "reproduce"],
)
def test_the_destination_is_checked_before_anything_else(run, command):
    Path("taken").mkdir()
    Path("taken/mine.txt").write_text("mine")
    result = run(command + " --out taken --overwrite")
    assert result.code == 2
    assert "taken already exists" in result.err


def test_inspect_gives_counts_and_totals(run):
    Path("m.csv").write_text(
        "id;time;w\n7;01/02/2024 00:30;1000\n7;01/02/2024 01:00;\n7;01/02/2024 01:30;-500\n"
    )
    found = run("inspect m.csv --unit W --stamps end --month-first --timezone UTC --json").json
    assert (found["households"], found["slot_minutes"], found["missing"]) == (1, 30, 1)
    assert (found["net_kwh"], found["start"]) == (0.25, "2024-01-02T00:00:00+00:00")


def test_reproduce_shows_the_papers_figures_beside_ours(run, monkeypatch):
    calls = []

    def reproduce(out, *, progress, **keywords):
        calls.append(keywords)
        row = {"quantity": "gain (%)", "paper": 7, "ours": 1.5}
        return {"converged": False, "comparison": [row], "figures": ["a.png"]}

    monkeypatch.setattr("fastdsm.paper.reproduce.reproduce", reproduce)
    result = run("reproduce --out figures --seed 3 --generation per_hour")
    assert calls == [{"seed": 3, "generation": "per_hour", "overwrite": False}]
    assert result.code == 1
    assert result.out.splitlines()[-1].split() == ["gain", "(%)", "7", "1.5"]


def test_reproduce_runs_the_real_experiments(run, monkeypatch):
    monkeypatch.setattr("fastdsm.paper.reproduce._SIZES", (100, 200))
    monkeypatch.setattr("fastdsm.paper.reproduce._CONVERGENCE_SIZE", 100)
    monkeypatch.setattr("fastdsm.paper.reproduce._STEPS", 50)
    result = run("reproduce --out figures --seed 3 --generation per_hour --json")
    assert result.code == 0
    stored = json.loads(Path("figures/summary.json").read_text("utf-8"))
    assert result.json == stored | {"out": "figures"}
    assert (stored["seed"], stored["generation"], stored["converged"]) == (3, "per_hour", True)
    assert sorted(stored["figures"]) == sorted(path.name for path in Path("figures").glob("*.png"))

    shown = run("reproduce --out figures --seed 3 --generation per_hour --overwrite").out
    assert shown.startswith("Wrote 4 figures")
    assert all(str(row["ours"]) in shown for row in stored["comparison"])


@pytest.mark.parametrize("command", ["", "demo", "inspect", "plan", "verify", "settle", "backtest"])
def test_help_shows_no_value_after_a_flag(run, command):
    shown = run(f"{command} --help").out
    assert "--help" in shown
    assert "bool" not in shown.lower()


@pytest.mark.parametrize("option", ["--solar-unit W", "--solar-column kwh"])
def test_options_for_a_solar_file_need_one(run, option):
    result = run(f"plan --history history.csv {option} --out plan")
    assert result.code == 2
    assert "Add --solar" in result.err


def test_a_table_with_no_rows_is_reported(run):
    Path("none.csv").write_text("household,max_kw,daily_kwh\n")
    result = run("plan --history history.csv --generators none.csv --out plan")
    assert result.code == 0
    assert "none.csv: has a header but no rows" in result.err


def test_a_grid_is_reported_by_plan_settle_and_backtest(run):
    Path("tight.csv").write_text(
        "node,parent,import_limit_kw\ntransformer,,1.5\nnorth,transformer,\nsouth,transformer,\n"
    )
    tables = "--batteries batteries.csv --connections connections.csv --grid"
    planned = run(f"plan --history history.csv {tables} tight.csv --on-infeasible relax --out p")
    assert "1 of 3 nodes at a limit, priced at up to" in planned.out
    assert "1 OVERLOADED, by" in planned.out
    assert "of the metered slots" in run("settle p metered.csv --out bills").out
    days = "--from 2025-06-09 --to 2025-06-15"
    tested = run(f"backtest history.csv {tables} grid.csv {days} --out b")
    assert tested.code == 0
    assert "with no scheduling" in tested.out
