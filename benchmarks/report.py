"""The report and the pictures of a 100,000-node result that holds correlograms."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import spatial, special

from benchmarks.common import cpu_seconds
from hawkesdask.results.assemble import Assembly, result_attrs
from hawkesdask.results.store import save_result

NODES = 100_000
CANDIDATES = 10
TRUE_SOURCES = 5
BINS = np.arange(-50, 51)


def large_result():
    """A million rows of local wiring in a sheet with six regions, with text labels and curves."""
    rng = np.random.default_rng(0)
    size = NODES * CANDIDATES
    places = rng.normal(size=(NODES, 2)) * [1500, 900]
    aims = np.repeat(places, CANDIDATES, axis=0) + rng.normal(size=(size, 2)) * 80
    targets, slot = np.divmod(np.arange(size), CANDIDATES)
    sources = spatial.KDTree(places).query(aims)[1]
    kept = np.unique(targets * NODES + sources, return_index=True)[1]
    sources, targets, slot = sources[kept], targets[kept], slot[kept]
    signs = np.where((sources % 5 == 0) | (np.hypot(*(places[sources] - 900).T) < 400), -1, 1)
    zscore = rng.normal(size=len(kept)) + 10 * signs * (slot < TRUE_SOURCES)
    block = {
        "source": sources,
        "target": targets,
        "zscore": zscore,
        "weight": zscore / 200,
        "ci_lower": (zscore - 1.96) / 200,
        "ci_upper": (zscore + 1.96) / 200,
        "pvalue": 2 * special.ndtr(-np.abs(zscore)),
        "delay": rng.gamma(4, 0.0005, len(kept)),
        "bin_width": np.full(len(kept), 0.0005),
        "node": np.arange(NODES),
        "baseline": np.ones(NODES),
    }
    regions = np.array(list("ABCDEF"))[np.digitize(places[:, 0], [-1500, -700, 0, 700, 1500])]
    nodes = pd.DataFrame(
        {"count": 600, "rate": 1.0, "region": regions, "x": places[:, 0], "y": places[:, 1]},
        index=[f"probe{number // 400}_unit{number}" for number in range(NODES)],
    )
    attrs = result_attrs("infer", {"fdr": 0.05})
    result = Assembly([block], nodes, fdr=0.05, warn=print).in_memory(attrs)
    flagged = rng.random(len(kept)) < 0.01
    effect = np.outer(zscore, 4 * np.exp(-((BINS - 4) ** 2) / 4)).astype(np.float32)
    background = np.full(effect.shape, 100, np.float32)
    return result.assign(
        flag=("edge", np.where(flagged, "synchrony", "").astype(object)),
        significant=result["significant"] & ~flagged,
        correlogram=(
            ("edge", "bin"),
            np.rint(background + effect + rng.normal(0, 10, len(BINS)).astype(np.float32)),
        ),
        correlogram_background=(("edge", "bin"), background),
        correlogram_effect=(("edge", "bin"), effect),
        autocorrelogram=(("node", "own_lag"), rng.random((NODES, 100), np.float32)),
        rate_course=(("node", "period"), rng.random((NODES, 100), np.float32)),
    ).assign_coords(bin=BINS, own_lag=np.arange(0.5, 100) / 1000, period=np.arange(100) * 6.0)


def main():
    held = large_result()
    print(f"{held.sizes['edge']:,} rows, {held['significant'].sum().item():,} significant\n")
    print("| Result | CPU seconds | Page, MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        page = Path(sys.argv[1] if len(sys.argv) > 1 else f"{name}/report.html")
        stored = save_result(held, f"{name}/net.zarr")
        for title, result in (("In memory", held), ("Stored", stored)):
            seconds = cpu_seconds(lambda each=result: each.hawkes.report(page, overwrite=True))[0]
            print(f"| {title} | {seconds:.1f} | {page.stat().st_size / 1e6:.1f} |")


if __name__ == "__main__":
    main()
