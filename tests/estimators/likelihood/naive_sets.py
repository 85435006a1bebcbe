"""Slow, obvious twins of the design, and small recordings to try them on."""

import numpy as np

import hawkesdask as hd
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.estimators.likelihood.sharing import designs
from hawkesdask.model.kernels import KernelSet
from hawkesdask.terms.statement import Terms

KERNEL = hd.Exponential(0.02)
EDGES = [(0, 1, 0.4), (1, 2, 0.3), (2, 2, 0.2)]
TRIALS = [(0.0, 11.0), (11.0, 25.0), (28.0, 40.0)]


def recording(duration=40.0, resolution=None, seed=0, baseline=8.0):
    """Three nodes in a chain. On a sampled clock no node has two events in a tick."""
    network = hd.network(EDGES, kernel=KERNEL, baseline=baseline)
    found = trains(hd.simulate(network, duration, seed=seed))
    if resolution:
        found = [np.unique(np.round(train / resolution)) * resolution for train in found]
    return hd.from_trains(found, intervals=[(0, duration)], resolution=resolution)


def trains(events):
    table = events.to_dataframe()
    return [table["time"][table["node"] == node].to_numpy() for node in events.nodes.index]


def weights(n_nodes=3):
    """The true weights, indexed by target and source."""
    matrix = np.zeros((n_nodes, n_nodes))
    for source, target, weight in EDGES:
        matrix[target, source] = weight
    return matrix


def values_at(events, kernel, times):
    """1 and each source's filtered past, in Hz, with shape (parameters, times)."""
    openings = events.intervals[:, 0]
    opening = openings[np.searchsorted(openings, times + 1e-9) - 1]
    rows = [np.ones((1, len(times)))]
    for label, train in zip(events.nodes.index, trains(events), strict=True):
        own = kernel[label] if isinstance(kernel, dict) else kernel
        row = np.zeros((len(times), own.n_components))
        for event in train:
            near = slice(*np.searchsorted(times, [event + 1e-9, event + own.reach + 1e-9]))
            row[near] += own.density(times[near] - event) * (event + 1e-9 >= opening[near, None])
        rows.append(row.T)
    return np.concatenate(rows)


def ticks(events):
    """Every tick of a sampled clock that was observed."""
    step = events.resolution
    spans = np.round(events.intervals / step)
    return np.unique(np.concatenate([np.arange(a, b + 1) for a, b in spans])) * step


def masses(events, kernel):
    """The integral of `values_at` over the observed time."""
    if events.resolution:
        return values_at(events, kernel, ticks(events)).sum(axis=1) * events.resolution
    openings, ends = events.intervals.T
    parts = [[events.duration]]
    for label, train in zip(events.nodes.index, trains(events), strict=True):
        own = kernel[label] if isinstance(kernel, dict) else kernel
        parts.append(own.mass(ends[np.searchsorted(openings, train, "right") - 1] - train).sum(0))
    return np.concatenate(parts)


def design_of(events, kernel, target, *, sources=None, memory=2**28, baseline=np.nan, **options):
    """The package's own design of one target."""
    feed = events.feed()
    defaults = {"level": 0.95, "method": "polyhedral", "directions": "steered"}
    defaults |= {"nonnegative": False, "grid_step": None, "begin": -np.inf}
    kernels = KernelSet.resolve(kernel, events.nodes.index)
    settings = SetOptions(
        Terms(kernels, feed.clock), np.full(feed.n_nodes, baseline), **defaults | options
    )
    sources = np.arange(feed.n_nodes) if sources is None else np.array(sources)
    return next(designs(feed, settings, {target: sources}, memory))
