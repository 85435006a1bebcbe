"""The command in a real process that is killed, interrupted or left without disk space.

A killed worker is in tests/deploy/test_tls.py, which has a cluster of its own to lose.
"""

import multiprocessing
import os
import resource
import signal
import sys

import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.cli.main import main, run
from hawkesdask.engine.progress import listening
from tests.engine.toy import recorded_steps

N_SAVED = 3


def run_with_fault(command, fault, stage, log):
    """The command as it is, with a fault that strikes once some tasks of a stage are saved."""

    def strike(step):
        if (step.stage, step.done) != (stage, N_SAVED):
            return
        if fault == "no room":
            resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
        else:
            os.kill(os.getpid(), getattr(signal, fault))

    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
    sys.argv[1:] = command
    with listening(strike):
        main()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """A command, the result of running it in peace, and its stages."""
    folder = tmp_path_factory.mktemp("undisturbed")
    network = hd.network("chain", n_nodes=64, weight=0.3, kernel=hd.Exponential(0.01), rate=5)
    hd.simulate(network, 20, seed=0, out=folder / "events.zarr")
    command = ["infer", str(folder / "events.zarr"), "--tau=0.01", "--quiet"]
    command += ["--candidates=3", "--history=no", "--null=model"]
    with recorded_steps() as steps:
        assert run([*command, "-o", folder / "net.zarr"]) == 0
    del steps["publish"]
    return command, hd.open_result(folder / "net.zarr"), list(steps.values())


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("SIGKILL", -signal.SIGKILL, ""),
        ("SIGINT", 130, "Interrupted. Run the same command again"),
        ("no room", 2, "the disk is full"),
    ],
)
def test_the_same_command_again_gives_the_undisturbed_result(
    undisturbed, tmp_path, tmp_path_factory, fault, status, message
):
    command, expected, stages = undisturbed
    command = [*command, "-o", str(tmp_path / "net.zarr")]
    struck = max(index for index, step in enumerate(stages) if step.total > 2 * N_SAVED)
    log = tmp_path_factory.mktemp("log") / "stderr"
    # Forked from a server that has done the imports once.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(
        ["hawkesdask.methods.infer", "hawkesdask.readers.read", __name__]
    )
    client = processes.Process(
        target=run_with_fault, args=(command, fault, stages[struck].stage, log)
    )
    client.start()
    client.join()
    assert client.exitcode == status, log.read_text()
    assert message in log.read_text()
    assert "Traceback" not in log.read_text()
    with pytest.raises(hd.StoreError, match="unfinished"):
        hd.open_result(tmp_path / "net.zarr")
    saved = list(tmp_path.glob(f"*.partial/checkpoints/{stages[struck].stage}-*/*.npz"))

    with recorded_steps() as steps:
        assert run(command) == 0
    assert struck > 0
    assert all(steps[step.stage].reused == step.total for step in stages[:struck])
    assert steps[stages[struck].stage].reused == len(saved) >= N_SAVED
    xr.testing.assert_identical(hd.open_result(tmp_path / "net.zarr"), expected)
    assert [each.name for each in tmp_path.iterdir()] == ["net.zarr"]
