"""A scheduler and workers as separate processes on loopback, started by deploy/tls."""

import json
import os
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import dask
import distributed  # noqa: F401  (if first imported inside `dask.config.set`, it loses its defaults)
import psutil
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.engine.connection import Connection
from hawkesdask.engine.progress import listening
from tests.engine.toy import recorded_steps

SCRIPTS = Path(__file__).parents[2] / "deploy/tls"


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.file = folder / "scheduler.json"
        subprocess.run([SCRIPTS / "make-certificates.sh", folder / "certs"], check=True)
        self.processes = []

    def start(self, script, *options):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        settings = {"LISTEN_HOST": "127.0.0.1", "LISTEN_PORT": "0", "DASHBOARD_PORT": "0"}
        command = [SCRIPTS / script, self.folder / "certs", self.file, *options]
        self.processes.append(subprocess.Popen(command, env=os.environ | settings | {"PATH": path}))

    @property
    def address(self):
        return json.loads(self.file.read_text())["address"]

    def credentials(self, folder="certs"):
        return {
            "tls_ca_file": str(self.folder / "certs/ca.pem"),
            "tls_cert": str(self.folder / folder / "client.pem"),
            "tls_key": str(self.folder / folder / "client.key"),
        }

    def flags(self, folder="certs"):
        options = self.credentials(folder) | {"scheduler_file": self.file}
        return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("tls"))
    try:
        cluster.start("scheduler.sh", "--no-dashboard")
        for _ in range(2):
            cluster.start("worker.sh", "--no-nanny", f"--local-directory={cluster.folder}")
        connection = Connection(scheduler_file=str(cluster.file), **cluster.credentials())
        with (
            dask.config.set({"distributed.comm.timeouts.connect": 120}),
            connection.open() as client,
        ):
            client.wait_for_workers(2, timeout=120)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    store = tmp_path_factory.mktemp("events") / "events.zarr"
    network = hd.network("chain", n_nodes=64, weight=0.3, kernel=hd.Exponential(0.01), rate=5)
    hd.simulate(network, 20, seed=0, out=store)
    return ["infer", str(store), "--tau=0.01", "--candidates=3", "--history=no", "--quiet"]


def test_every_process_listens_on_loopback_alone(cluster):
    sockets = [each for p in cluster.processes for each in psutil.Process(p.pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_client_without_a_certificate_is_turned_away(cluster, command, tmp_path, capsys):
    context = ssl.create_default_context(cafile=cluster.credentials()["tls_ca_file"])
    context.check_hostname = False
    plain = socket.create_connection(("127.0.0.1", int(cluster.address.rpartition(":")[2])), 60)
    with context.wrap_socket(plain) as secured:
        try:
            greeting = secured.recv(1)  # a member would now get the scheduler's handshake
        except (ssl.SSLError, ConnectionResetError):
            greeting = b""
    assert greeting == b""

    subprocess.run([SCRIPTS / "make-certificates.sh", cluster.folder / "other"], check=True)
    for flags in (
        ["--scheduler", cluster.address],
        ["--scheduler", cluster.address.replace("tls://", "tcp://")],
        cluster.flags("other"),
    ):
        with dask.config.set({"distributed.comm.timeouts.connect": 1}):
            assert run([*command, "-o", tmp_path / "net.zarr", *flags]) == 2
        assert "error: Cannot connect to the scheduler" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def killing(victim):
    """Kill a process once two tasks of a longer stage are done."""

    def strike(step):
        if step.done == 2 and step.total >= 6:
            victim.kill()
            victim.wait()

    return listening(strike)


# While distributed tries to reach the lost scheduler, it may leave a refused socket unclosed.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
def test_runs_over_tls_survive_the_loss_of_a_worker_and_of_the_scheduler(
    cluster, command, tmp_path, capsys
):
    scheduler, worker, _ = cluster.processes
    assert run([*command, "-o", tmp_path / "calm.zarr"]) == 0
    expected = hd.open_result(tmp_path / "calm.zarr")
    with killing(worker):
        assert run([*command, "-o", tmp_path / "a.zarr", *cluster.flags()]) == 0
    assert worker.poll() is not None
    xr.testing.assert_equal(hd.open_result(tmp_path / "a.zarr"), expected)

    with killing(scheduler):
        assert run([*command, "-o", tmp_path / "b.zarr", *cluster.flags()]) == 2
    assert "scheduler was lost" in capsys.readouterr().err
    with recorded_steps() as steps:
        assert run([*command, "-o", tmp_path / "b.zarr"]) == 0
    assert max(step.reused for step in steps.values()) >= 2
    xr.testing.assert_equal(hd.open_result(tmp_path / "b.zarr"), expected)
