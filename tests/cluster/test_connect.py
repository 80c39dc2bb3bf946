"""``connect``, and the commands that use it."""

import json
import os
import shutil
import signal
import subprocess
import sys

import dask
import psutil
import pytest
from distributed import LocalCluster, Security

import fastdsm as fd
from fastdsm.cli import main
from fastdsm.cluster import connect
from fastdsm.errors import ClusterError
from fastdsm.workflows.samples import sample_files
from tests.cluster.helpers import assert_same_plan

IN_PROCESS = {"host": "127.0.0.1", "processes": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def closed_address():
    with LocalCluster(n_workers=0, protocol="tcp://", **IN_PROCESS) as cluster:
        return cluster.scheduler_address


def test_a_local_cluster_listens_on_loopback_and_serves_no_pages(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [s for p in processes for s in p.net_connections() if s.status == psutil.CONN_LISTEN]
    assert len(sockets) >= 3
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert client.cluster.scheduler.http_application.applications == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signal masks")
def test_local_workers_leave_ctrl_c_to_the_client(client):
    workers = client.run(os.getpid)
    for pid in workers.values():
        os.kill(pid, signal.SIGINT)
    assert all(
        signal.SIGINT in held
        for held in client.run(lambda: list(map(int, signal.sigpending()))).values()
    )
    assert client.run(os.getpid) == workers
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_demo_runs_on_local_workers_and_stops_them(command, wire):
    before = set(psutil.Process().children())
    code, out, _ = command("demo --households 300 --workers 1 --out plan --json")
    assert (code, json.loads(out)["converged"]) == (0, True)
    assert wire.named("answer")
    assert not [
        p for p in set(psutil.Process().children()) - before if "spawn_main" in str(p.cmdline())
    ]
    assert_same_plan(fd.Plan.read("plan"), fd.solve(*fd.scenarios.mixed(300)))
    assert command("verify plan")[0] == 0


def test_plan_runs_on_a_scheduler_and_leaves_it_running(client, command, wire, tmp_path):
    for name, text in sample_files().items():
        (tmp_path / name).write_text(text, "utf-8")
    line = "plan --history history.csv --batteries batteries.csv"
    assert command(f"{line} --out here")[0] == 0
    assert command(f"{line} --out there --scheduler {client.scheduler.address}")[0] == 0
    assert wire.named("answer")
    assert_same_plan(fd.Plan.read("there"), fd.Plan.read("here"))
    assert len(client.nthreads()) == 2


def test_no_scheduler(command, closed_address, tmp_path):
    with (
        pytest.raises(ClusterError, match=f"answered at {closed_address} within 0.3 s"),
        connect(closed_address, timeout=0.3),
    ):
        pass
    with dask.config.set({"fastdsm.timeout": 0.2}):
        code, _, err = command(f"demo --households 10 --scheduler {closed_address} --out plan")
    assert code == 2
    assert "within 0.2 s" in " ".join(err.split())
    assert list(tmp_path.iterdir()) == []


def test_without_dask_the_error_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = command("demo --households 10 --workers 2 --out plan")
    assert code == 2
    assert 'pip install "fastdsm[dask]"' in " ".join(err.split())


def test_importing_the_package_loads_neither_dask_nor_polars():
    probe = "import sys, fastdsm.cluster.solving; print({'dask', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give either scheduler"),
        ({"scheduler": "", "workers": 1}, "give either scheduler"),
        ({"workers": 0}, "workers is 0"),
        ({"workers": 1, "timeout": -1}, "timeout is -1"),
        ({"scheduler": 8786}, "scheduler is a int"),
        ({"scheduler": ""}, "scheduler is ''.* such as tcp://"),
        ({"scheduler": "127.0.0.1"}, "scheduler is '127.0.0.1'"),
        ({"scheduler": "carrier-pigeon://127.0.0.1:0"}, "carrier-pigeon"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fd.InputError, match=message), connect(**arguments):
        pass


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_settings_come_from_an_argument_or_from_dask(tmp_path):
    key, cert = str(tmp_path / "key.pem"), str(tmp_path / "cert.pem")
    make = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=fastdsm-test".split()  # noqa: SIM905
    subprocess.run([*make, "-keyout", key, "-out", cert], check=True, capture_output=True)
    files = {
        f"tls_{role}_{kind}": path
        for role in ("client", "scheduler", "worker")
        for kind, path in (("key", key), ("cert", cert))
    }
    security = Security(tls_ca_file=cert, require_encryption=True, **files)
    settings = {"ca-file": cert, "client.cert": cert, "client.key": key}
    game = fd.scenarios.mixed(50)
    with LocalCluster(n_workers=1, protocol="tls://", security=security, **IN_PROCESS) as cluster:
        address = cluster.scheduler_address
        with connect(address, security=security) as client:
            assert_same_plan(fd.solve(*game, client=client), fd.solve(*game))
        with (
            dask.config.set({f"distributed.comm.tls.{k}": v for k, v in settings.items()}),
            connect(address) as client,
        ):
            assert len(client.nthreads()) == 1
        with pytest.raises(fd.InputError, match="needs a CA file"), connect(address):
            pass
