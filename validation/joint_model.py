"""The joint model on recordings with known answers: flow, what-if, shared terms and stimuli.

python -m validation.joint_model [--seeds N ...] [STUDY ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import hawkesdask as hd
from validation.hard_trials import score

STEP = 0.005
KERNEL = hd.Exponential(0.005)


def pairs_of(result):
    edges = result.hawkes.edges()
    return set(zip(edges["source"].tolist(), edges["target"].tolist(), strict=True))


def groups_with_drives(rng, drives, sizes, rate=4.0):
    """Poisson cells whose log rate follows their group's drive, in steps of STEP seconds."""
    times, nodes, groups = [], [], np.repeat(np.arange(len(sizes)), sizes)
    for node, group in enumerate(groups):
        gain = np.exp(rng.uniform(0.3, 0.7) * drives[:, group] / drives[:, group].std())
        steps = np.repeat(np.arange(len(gain)), rng.poisson(rate * STEP * gain / gain.mean()))
        times.append((steps + rng.random(len(steps))) * STEP)
        nodes.append(np.full(len(steps), node))
    return hd.from_arrays(np.concatenate(times), np.concatenate(nodes)).assign(group=groups)


def wandering(rng, n_steps, n_groups, kept):
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal((n_steps, n_groups)), 0)


def unequal(seed, n_steps=80_000):
    """No flow. Groups of 3 to 150 cells show one quick state and one slow one unequally well."""
    rng = np.random.default_rng(seed)
    states = wandering(rng, n_steps, 1, 0.8) + wandering(rng, n_steps, 1, 0.995)
    drives = states * rng.uniform(0.3, 1, 8) + wandering(rng, n_steps, 8, 0.5)
    return groups_with_drives(rng, drives, [3, 5, 10, 20, 40, 60, 100, 150]), {}


def relayed(seed, n_steps=80_000):
    """A chain whose every other group has few cells, with delays of 10 to 40 ms and inhibition."""
    rng = np.random.default_rng(seed)
    drives, truth = wandering(rng, n_steps, 8, 0.6), {}
    for source in range(7):
        truth[source, source + 1] = weight = 0.5 * (-1 if source == 3 else 1)
        drives[:, source + 1] += weight * np.roll(drives[:, source], rng.integers(2, 9))
    return groups_with_drives(rng, drives, [80, 15] * 4), truth


def wired(seed, duration=400):
    """No shared drive. Single cells of five groups are wired in a ring, and within their groups."""
    rng, groups = np.random.default_rng(seed), np.arange(150) // 30
    edges = {
        (int(rng.integers(30) + 30 * ((groups[target] - back) % 5)), target): 0.15
        for target in range(150)
        for back in (0, 0, 1)
    }
    listed = [(*ends, weight) for ends, weight in edges.items() if ends[0] != ends[1]]
    network = hd.network(listed, n_nodes=150, kernel=hd.Exponential(0.004, delay=0.006), rate=4)
    events = hd.simulate(network, duration, seed=seed).assign(group=groups)
    return events, {(group, (group + 1) % 5): 1 for group in range(5)}


def flow(seed):
    for recording in (unequal, relayed, wired):
        events, truth = recording(seed)
        found = pairs_of(hd.infer(events, between="group"))
        yield f"{recording.__name__}: false edges", len(found - set(truth))
        if truth:
            yield f"{recording.__name__}: recall", len(found & set(truth)) / len(truth)


def random_network(seed, weight=0.15):
    return hd.network(
        "random", n_nodes=60, sources=4, weight=weight, kernel=KERNEL, rate=5, seed=seed
    )


def what_if(seed):
    """The true change follows from the stationary rates of the network without those nodes."""
    network = random_network(seed)
    weights, baseline = network.hawkes.matrix("weight").values.T, network["baseline"].values
    is_kept = np.random.default_rng(seed).permutation(60) >= 15
    before = np.linalg.solve(np.eye(60) - weights, baseline)
    after = np.linalg.solve(np.eye(60) - weights * is_kept, baseline)
    events = hd.simulate(network, 600, seed=seed)
    for name, model in (("fit", hd.fit(events)), ("infer", hd.infer(events))):
        whole, part = (
            hd.simulate(model, 2000, silence=silence, seed=seed).nodes["rate"].to_numpy()
            for silence in (None, np.flatnonzero(~is_kept))
        )
        errors = np.abs((part - whole) / (after - before) - 1)[is_kept]
        yield f"{name}: mean error of a node's change", errors.mean()


def model_data(seed):
    """Where the model holds, shared="auto" must cost nothing."""
    network = random_network(seed, 0.035)
    events, truth = hd.simulate(network, 200, seed=seed), dict.fromkeys(pairs_of(network), 1)
    for shared in (None, "auto", 3):
        tested = hd.infer(events, KERNEL, null="model", shared=shared)
        rows = tested.hawkes.edges(significant_only=False).set_index(["source", "target"])
        rows = rows.loc[list(truth)]
        yield f"shared={shared}: recall", score(pairs_of(tested), truth)[1]
        yield (
            f"shared={shared}: coverage",
            ((rows.ci_lower < 0.035) & (rows.ci_upper > 0.035)).mean(),
        )


def evoked(seed, n_nodes=12, duration=600):
    """Pairs of cells answer their own kind of stimulus 3 ms apart, so no third cell betrays it."""
    rng = np.random.default_rng(seed)
    starts = np.arange(1, duration - 1, 0.4) + rng.uniform(0, 0.1)
    kinds = rng.integers(n_nodes // 2, size=len(starts))
    trains = [rng.uniform(0, duration, 4 * duration) for _ in range(n_nodes)]
    for node in range(n_nodes):
        own = starts[(kinds == node // 2) & (rng.random(len(starts)) < 0.7)]
        trains[node] = np.append(trains[node], rng.normal(own + 0.02 + 0.003 * (node % 2), 0.0007))
    sent = trains[0][rng.random(len(trains[0])) < 0.05]
    trains[5] = np.append(trains[5], sent + 0.002 + rng.gamma(2, 0.0004, len(sent)))
    return hd.from_trains(trains), pd.DataFrame({"start": starts, "kind": kinds}), {(0, 5): 1}


def stimuli(seed):
    events, table, truth = evoked(seed)
    for name, given in (("without", None), ("with", table)):
        found = pairs_of(hd.infer(events, stimuli=given))
        yield f"{name}: false edges", len(found - set(truth))
        yield f"{name}: recall", len(found & set(truth))


STUDIES = {each.__name__: each for each in (flow, what_if, model_data, stimuli)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    print("| Study | Measure | Mean | Least | Most |\n|---|---|---|---|---|")
    for name in options.studies:
        table = pd.DataFrame([dict(STUDIES[name](seed)) for seed in options.seeds])
        for measure, values in table.items():
            figures = " | ".join(f"{each:.2f}" for each in values.agg(["mean", "min", "max"]))
            print(f"| {name} | {measure} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
