"""What benchmarks share: the standard workload, CPU timing and the unit of cost, the yardstick."""

import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import hawkesdask as hd

TAU = 0.01
DURATION = 600.0


def workload_network(n_nodes, rate=5.0, sources=5):
    """W(p): five random sources a node, weights that sum to 0.5, an exponential kernel of 10 ms."""
    return hd.network(
        "random",
        n_nodes=n_nodes,
        sources=sources,
        weight=0.5 / sources,
        kernel=hd.Exponential(TAU),
        rate=rate,
        seed=0,
    )


def workload(n_nodes, duration=DURATION, rate=5.0, out=None, sources=5):
    """The network W(p) and events simulated from it."""
    network = workload_network(n_nodes, rate, sources)
    return network, hd.simulate(network, duration, seed=1, out=out)


def trains(events):
    """One array of times a node, as the peers take them."""
    table = events.to_dataframe()
    groups = dict(list(table.groupby("node", observed=True)["time"]))
    return [np.array(groups.get(node, []), dtype=float) for node in events.nodes.index]


def cpu_seconds(call):
    """The CPU time of `call()` over all threads of this process, and what it returned."""
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def peak_gib():
    """The most memory that this process has held."""
    # Not getrusage, whose figure a child inherits from its parent.
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 2**20


def in_fresh_process(function, *args):
    """Run a module-level function in a new interpreter, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def tick_library_model(node_trains, duration=DURATION):
    """The tick library's least-squares model, with its precomputation done."""
    from tick.hawkes import ModelHawkesSumExpKernLeastSq

    model = ModelHawkesSumExpKernLeastSq(decays=np.array([1 / TAU]), n_threads=1)
    model.fit(node_trains, end_times=duration)
    model.loss(np.full(model.n_coeffs, 0.01))
    return model


@cache
def yardstick_seconds():
    """One yardstick: the CPU time of the tick library's precomputation on W(1000).

    Set HAWKESDASK_YARDSTICK_SECONDS to reuse a value measured on this machine in the same run.
    """
    if "HAWKESDASK_YARDSTICK_SECONDS" in os.environ:
        return float(os.environ["HAWKESDASK_YARDSTICK_SECONDS"])
    node_trains = trains(workload(1000)[1])
    return cpu_seconds(lambda: tick_library_model(node_trains))[0]


def recovery(result, network):
    """The false discovery proportion and the recall of a tested result."""
    found = result.hawkes.edges()[["source", "target"]]
    true = pd.DataFrame({end: network[end].values for end in ("source", "target")})
    true = true[true["source"] != true["target"]]
    n_right = len(found.merge(true))
    return 1 - n_right / len(found) if len(found) else 0.0, n_right / max(len(true), 1)
