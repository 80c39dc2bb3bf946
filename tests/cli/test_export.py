import json
from pathlib import Path

from tests.io.export.plans import dated, solved


def test_export_writes_a_plans_messages_and_warns(run):
    dated(solved()).write("plan")
    result = run("export plan --format ocpp2.0.1 --out sent --household 007")
    assert result.code == 0
    assert "Exported 1 message for 1 household" in result.out
    assert "cannot ask for discharge" in result.out + result.err
    assert json.loads(Path("sent/messages.jsonl").read_text())["household"] == "007"
    assert run("export plan --format csv --out sent").code == 2
    assert run("export plan --format csv --out sent --overwrite --json").json["written"] == 96
    assert not Path("sent/messages.jsonl").exists()


def test_errors_name_the_flags(run):
    dated(solved(), None).write("plan")
    for format, flag in (("html", "--household."), ("ocpp1.6", "--timezone Europe/London")):
        result = run(f"export plan --format {format} --out sent")
        assert result.code == 2
        assert flag in " ".join(result.err.split())
