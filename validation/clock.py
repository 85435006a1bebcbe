"""How often clock detection finds the true ticks, and whether it ever invents a clock.

Run as ``python -m validation.clock``.
"""

import sys
import warnings

import numpy as np

import hawkesdask as hd

RUNS = 100


def printed(times, rate, rng):
    """With the fewest decimals that leave 2.5 steps to a tick, or up to two more."""
    return times.round(int(np.ceil(np.log10(2.5 * rate)) + rng.integers(3)))


SPOILERS = {
    "float64": lambda times, rate, rng: times,
    "Unix offset": lambda times, rate, rng: times + 1.7e9,
    "few decimals": printed,
    "float32": lambda times, rate, rng: times.astype(np.float32),
}


def one_run(name, rng):
    """Whether sampled times gave their exact ticks, and whether continuous ones gave a clock."""
    rate = float(rng.choice([30, 1000, 20_000, 30_000, np.exp(rng.uniform(1, np.log(50_000)))]))
    size = int(np.exp(rng.uniform(np.log(500), np.log(50_000))))
    # float32 holds the ticks apart only up to a few million of them.
    duration = min(600, 10**6 / rate) if name == "float32" else 600
    ticks = np.sort(rng.integers(int(rate * duration), size=size))
    nodes = np.zeros(size, int)
    feed = hd.from_arrays(SPOILERS[name](ticks / rate + rng.random(), rate, rng), nodes).feed()
    times = feed.stream(0, 1)[0]
    found = np.array_equal(times - times[0], ticks - ticks[0])

    continuous = SPOILERS[name](rng.uniform(0, duration, size), rate, rng)
    period = hd.from_arrays(continuous, nodes).resolution
    # Printing puts continuous times on the grid of the last decimal, which is a true clock.
    decimal = name == "few decimals" and np.allclose(
        continuous, np.rint(continuous / (period or 1)) * period, rtol=0, atol=1e-10
    )
    return found, period > 0 and not decimal


def main():
    warnings.simplefilter("ignore", hd.HawkesWarning)
    rng, missed = np.random.default_rng(0), False
    print("| Times stored as | Exact ticks recovered | Clock invented |\n|---|---|---|")
    for name in SPOILERS:
        found, invented = np.sum([one_run(name, rng) for _ in range(RUNS)], axis=0)
        print(f"| {name} | {found} of {RUNS} | {invented} of {RUNS} |")
        missed |= found < 0.98 * RUNS or invented > 0
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
