"""The command in a real process that is killed, interrupted or left without disk space.

A killed worker is in tests/deploy/test_tls.py, which has a cluster of its own to lose.
"""

import signal
import subprocess
import sys

import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.cli.main import run
from tests.engine.toy import recorded_steps

N_SAVED = 3

# The command as it is, with a fault that strikes once some tasks of one stage have been saved.
DRIVER = f"""
import os, resource, signal, sys
from hawkesdask.cli.main import main
from hawkesdask.engine.progress import listening

fault, stage = sys.argv.pop(1), sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)

def strike(step):
    if (step.stage, step.done) != (stage, {N_SAVED}):
        return
    if fault == "no room":
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    else:
        os.kill(os.getpid(), getattr(signal, fault))

with listening(strike):
    main()
"""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """A command, the result of running it in peace, and its stages."""
    folder = tmp_path_factory.mktemp("undisturbed")
    network = hd.network("chain", n_nodes=64, weight=0.3, kernel=hd.Exponential(0.01), rate=5)
    hd.simulate(network, 40, seed=0, out=folder / "events.zarr")
    command = ["infer", str(folder / "events.zarr"), "--tau=0.01", "--candidates=6", "--quiet"]
    with recorded_steps() as steps:
        assert run([*command, "-o", folder / "net.zarr"]) == 0
    del steps["write"]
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
    undisturbed, tmp_path, fault, status, message
):
    command, expected, stages = undisturbed
    command = [*command, "-o", str(tmp_path / "net.zarr")]
    struck = max(index for index, step in enumerate(stages) if step.total > 2 * N_SAVED)
    driver = [sys.executable, "-c", DRIVER, fault, stages[struck].stage]
    ended = subprocess.run([*driver, *command], capture_output=True, text=True, timeout=600)
    assert ended.returncode == status, ended.stderr
    assert message in ended.stderr
    assert "Traceback" not in ended.stderr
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
