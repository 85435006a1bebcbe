"""What the checks run on a host: making a recording, timing `infer`, and comparing results."""

import json
import sys
import time
import warnings

import numpy as np
import xarray as xr

import hawkesdask as hd
from hawkesdask.engine.connection import Connection


def make(path, n_nodes):
    """Five synapses a cell, among cells at 2.5 Hz, for 600 s on a 30 kHz clock."""
    kernel = hd.Exponential(0.002, delay=0.001)
    truth = hd.network(
        "random", n_nodes=int(n_nodes), sources=5, weight=0.03, kernel=kernel, rate=2.5, seed=0
    )
    table = hd.simulate(truth, 600, seed=0, resolution=1 / 30_000).to_dataframe()
    table.drop_duplicates().to_parquet(path)


def timed(store, out, *connection):
    """Print the CPU time of this process, and the plan's bytes. Loading the loops is left out."""
    events = hd.read(store)
    hd.infer(
        hd.simulate(
            hd.network("chain", n_nodes=4, weight=0.3, kernel=hd.Exponential(0.003), rate=9),
            60,
            seed=0,
        )
    )
    flags = (each.removeprefix("--").partition("=") for each in connection)
    given = {name.replace("-", "_"): value for name, _, value in flags}
    with Connection(**given).open() as client:
        planned = int(hd.plan(events, client=client)["bytes_fetched"].sum())
        print("ready", flush=True)
        start = time.process_time()
        hd.infer(events, out=out, client=client)
        found = {
            "cpu": time.process_time() - start,
            "planned": planned,
            "store": 10 * events.n_events,
        }
    print(json.dumps(found))


def same(first, second):
    if not first.endswith("events.zarr"):
        xr.testing.assert_equal(hd.open_result(first).load(), hd.open_result(second).load())
        return
    tables = [hd.read(each).to_dataframe() for each in (first, second)]
    np.testing.assert_array_equal(*tables)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hd.HawkesWarning)
    {"make": make, "timed": timed, "same": same}[sys.argv[1]](*sys.argv[2:])
