"""Queries and exports of a result with millions of edges, beside xarray's own table of it."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import hawkesdask as hd
from benchmarks.common import cpu_seconds
from hawkesdask.results.assemble import Assembly, result_attrs
from hawkesdask.results.store import save_result

NODES, CANDIDATES, TRUE_SOURCES = 100_000, 32, 5


def large_result():
    """What a test of 32 candidates a node looks like, with text labels and five true sources."""
    rng, size = np.random.default_rng(0), NODES * CANDIDATES
    targets, slot = np.divmod(np.arange(size), CANDIDATES)
    stride = NODES // CANDIDATES
    sources = (targets + slot * stride + rng.integers(1, stride, size)) % NODES
    zscore = rng.normal(size=size) + 10 * (slot < TRUE_SOURCES)
    block = {"source": sources, "target": targets, "zscore": zscore, "weight": zscore / 100}
    block |= {"stderr": np.full(size, 0.01), "pvalue": 2 * special.ndtr(-np.abs(zscore))}
    block |= {"ci_lower": (zscore - 1.96) / 100, "ci_upper": (zscore + 1.96) / 100}
    block |= {"node": np.arange(NODES), "baseline": np.ones(NODES)}
    nodes = pd.DataFrame(
        {"count": 600, "rate": 1.0, "region": rng.choice(list("ABCDEFGH"), NODES)},
        index=[f"unit{number}" for number in range(NODES)],
    )
    attrs = result_attrs("infer", {"fdr": 0.05, "kernel": hd.Exponential(0.01).to_json()})
    return Assembly([block], nodes, fdr=0.05, warn=print).in_memory(attrs)


def calls(result, folder):
    hawkes = result.hawkes
    yield (
        "xarray's `to_dataframe`, then a filter",
        lambda: result.drop_dims("node").to_dataframe().query("significant and source != target"),
    )
    yield "`edges()`, as the first query", hawkes.edges
    yield "`edges()` again", hawkes.edges
    yield "`edges(source=...)`", lambda: hawkes.edges(source="unit17")
    yield "`degrees()`", hawkes.degrees
    yield '`summarize("region")`', lambda: hawkes.summarize("region")
    yield "`spectral_radius()`", hawkes.spectral_radius
    yield "`to_networkx()`", hawkes.to_networkx
    for name in ("edges.csv", "edges.parquet", "net.graphml", "net.nc"):
        yield f'`export("{name}")`', lambda name=name: hawkes.export(folder / name, overwrite=True)
    yield "`report(...)`", lambda: hawkes.report(folder / "report.html", overwrite=True)


def main():
    held = large_result()
    print(f"{held.sizes['edge']:,} rows, {held['significant'].sum().item():,} significant\n")
    print("| CPU seconds | In memory | Stored |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stored = save_result(held, folder / "net.zarr")
        for (title, first), (_, second) in zip(
            calls(held, folder), calls(stored, folder), strict=True
        ):
            print(f"| {title} | {cpu_seconds(first)[0]:.2f} | {cpu_seconds(second)[0]:.2f} |")


if __name__ == "__main__":
    main()
