"""The fit with a link: beside NeMoS on 30 nodes, and alone on W(10000).

    python -m benchmarks.nonlinear [nemos] [scale]

NeMoS brings JAX, so it gets an environment of its own under ~/.cache, unless
HAWKESDASK_NEMOS_PYTHON names an interpreter that has it.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import signal

import hawkesdask as hd
from benchmarks import common

N_NODES, DURATION, BIN, PENALTY = 30, 300.0, 0.001, 3.0
KERNEL = hd.Exponential(common.TAU)
CANDIDATES = 10


def nemos_python():
    if "HAWKESDASK_NEMOS_PYTHON" in os.environ:
        return os.environ["HAWKESDASK_NEMOS_PYTHON"]
    home = Path.home() / ".cache" / "hawkesdask" / "nemos"
    python = home / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "nemos"], check=True)
    return python


def binned(events):
    """The counts in each tick, and each node's past filtered to a jump of one."""
    counts = np.zeros((round(DURATION / BIN) + 1, N_NODES))
    table = events.to_dataframe()
    np.add.at(counts, (np.rint(table["time"] / BIN).astype(int), table["node"]), 1)
    decay = np.exp(-BIN / common.TAU)
    return counts, signal.lfilter([0, decay], [1, -decay], counts, axis=0)


def beside_nemos():
    """One Poisson lasso on a 1 ms clock. The excess loss is in log-likelihood units a node."""
    network = hd.network(
        "random",
        n_nodes=N_NODES,
        sources=5,
        weight=lambda rng, n: rng.choice([-0.005, 0.005], n),
        kernel=KERNEL,
        baseline=np.log(5.0),
        link=hd.Exp(),
        seed=0,
    )
    events = hd.simulate(network, DURATION, seed=1, resolution=BIN)
    counts, design = binned(events)
    strength = PENALTY * BIN * common.TAU

    def objective(weights, intercepts):
        predictors = design @ weights + intercepts
        loss = np.sum(np.exp(predictors) - counts * predictors)
        return (loss + len(counts) * strength * np.abs(weights).sum()) / N_NODES

    def ours(**options):
        def call():
            return hd.fit(
                events, KERNEL, link=hd.Exp(), penalty=PENALTY, candidates="all", **options
            )

        call()
        seconds, fit = common.cpu_seconds(call)
        weights = fit.hawkes.matrix("weight").values / common.TAU
        return seconds, objective(weights, fit["baseline"].values + np.log(BIN))

    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        single = {"design": design.astype(np.float32), "counts": counts.astype(np.float32)}
        # NeMoS averages its loss over the bins, and adds it over the nodes.
        np.savez(problem, strength=strength, **single)
        script = Path(__file__).parent / "peers" / "nemos_lasso.py"
        subprocess.run([nemos_python(), script, problem, answer], check=True)
        peer = dict(np.load(answer))
    rows = {
        f"NeMoS {peer['version']}": (
            float(peer["seconds"]),
            objective(peer["weights"], peer["intercepts"]),
        ),
        "hawkesdask, every tick": ours(grid_step=BIN),
        "hawkesdask, default grid": ours(),
    }
    least = min(loss for _, loss in rows.values())
    print("| Solver | CPU seconds | Times faster than NeMoS | Excess loss |\n|---|---|---|---|")
    for name, (seconds, loss) in rows.items():
        print(f"| {name} | {seconds:.2f} | {peer['seconds'] / seconds:.1f} | {loss - least:.3f} |")
    return peer["seconds"] / rows["hawkesdask, default grid"][0] >= 20


def write_workload(n_nodes, store):
    common.workload(n_nodes, out=store)


def fit_workload(store, penalty):
    events = hd.read(store)
    options = {"link": hd.Softplus(), "penalty": penalty, "candidates": CANDIDATES}
    hd.fit(events.sel(node=slice(0, 19), time=slice(0, 60)), KERNEL, **options)
    seconds, fit = common.cpu_seconds(lambda: hd.fit(events, KERNEL, **options))
    peak = common.peak_gib()
    recall = common.recovery(fit, common.workload_network(events.n_nodes))[1]
    return seconds, peak, recall, int((fit["status"] == "ok").sum())


def at_scale():
    """Screening and a fit with the softplus link."""
    print("| Workload | Penalty | CPU seconds | Yardsticks | Peak GiB | Recall | Nodes ok |")
    print("|---" * 7 + "|")
    met = True
    for n_nodes, penalty in (1000, "cv"), (10_000, PENALTY):
        with tempfile.TemporaryDirectory() as folder:
            store = str(Path(folder, "events.zarr"))
            common.in_fresh_process(write_workload, n_nodes, store)
            seconds, peak, recall, converged = common.in_fresh_process(fit_workload, store, penalty)
        met &= peak <= 4
        print(
            f"| W({n_nodes}) | {penalty} | {seconds:.0f} "
            f"| {seconds / common.yardstick_seconds():.2f} "
            f"| {peak:.2f} | {recall:.3f} | {converged:,} |",
            flush=True,
        )
    return met


def main():
    warnings.simplefilter("ignore", hd.HawkesWarning)
    parts = {"nemos": beside_nemos, "scale": at_scale}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
