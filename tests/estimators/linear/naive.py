"""Slow, obvious twins: a design matrix at quadrature nodes, and sums over it."""

from typing import NamedTuple

import numpy as np

import hawkesdask as hd

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


class Recording(NamedTuple):
    trains: list
    intervals: list
    tick: float = 0.0

    def events(self, shift=0.0):
        trains = {node: train + shift for node, train in enumerate(self.trains)}
        intervals = np.array(self.intervals) + shift
        return hd.from_trains(trains, intervals=intervals, resolution=self.tick)


def recording(kind, seed=0, n_nodes=4):
    """A short, strongly coupled recording: "plain", with "ties", with "gaps", or on a "clock"."""
    edges = [(0, 1, 0.7), (1, 2, -0.3), (2, 2, 0.3), (0, 3, 0.2)]
    network = hd.network(edges, n_nodes=n_nodes, kernel=hd.Exponential(0.01), baseline=14)
    table = hd.simulate(network, 12, seed=seed).to_dataframe()
    trains = [table["time"][table["node"] == node].to_numpy() for node in range(n_nodes)]
    intervals = (
        [(0.0, 12.0)] if kind in ("plain", "ties") else [(0.5, 4.0), (4.01, 4.05), (5.0, 11.5)]
    )
    if kind != "plain":
        trains[3] = np.sort(np.concatenate([trains[3], trains[0][::5]]))
    tick = {"clock": 0.001, "fine clock": 0.0002}.get(kind, 0.0)
    if tick:
        trains = [np.unique(np.round(train / tick)) * tick for train in trains]
    inside = [
        np.any([(train > a - 1e-9) & (train < b + 1e-9) for a, b in intervals], axis=0)
        for train in trains
    ]
    return Recording(
        [train[kept] for train, kept in zip(trains, inside, strict=True)], intervals, tick
    )


def quadrature(data, kernels, cuts=()):
    """Times and weights that integrate any product of the histories."""
    if data.tick:
        ticks = [
            np.arange(round(a / data.tick), round(b / data.tick) + 1) for a, b in data.intervals
        ]
        times = np.concatenate(ticks) * data.tick
        return times, np.full(len(times), data.tick)
    lags = np.unique([0, *(lag for kernel in kernels for lag in kernel.breakpoints)])
    kinks = np.append((np.concatenate(data.trains)[:, None] + lags).ravel(), cuts)
    times, weights = [], []
    for a, b in data.intervals:
        edges = np.unique([*kinks[(kinks > a) & (kinks < b)], *np.arange(a, b, 0.004), b])
        half = np.diff(edges)[:, None] / 2
        times.append((edges[:-1, None] + half * (1 + NODES)).ravel())
        weights.append((half * WEIGHTS).ravel())
    return np.concatenate(times), np.concatenate(weights)


def histories(data, kernels, times):
    """(times, columns): each node's strictly earlier events in the same interval, filtered."""
    starts = np.array([a for a, _ in data.intervals])
    columns = []
    for train, kernel in zip(data.trains, kernels, strict=True):
        values = np.zeros((len(times), kernel.n_components))
        for event in train:
            closing = data.intervals[np.searchsorted(starts, event + 1e-9) - 1][1]
            first, last = np.searchsorted(
                times, [event, min(event + 1.01 * kernel.reach, closing) + 1e-9]
            )
            lags = times[first:last] - event
            values[first:last] += kernel.density(
                np.round(lags / data.tick) * data.tick if data.tick else lags
            )
        columns.append(values)
    return np.hstack(columns)


def least_squares(data, kernels, target, others=lambda times: np.ones((len(times), 1)), cuts=()):
    """The Gram matrix and the event sums of the histories and then of the `others` columns."""
    times, weights = quadrature(data, kernels, cuts)
    design = np.hstack([histories(data, kernels, times), others(times)])
    own = data.trains[target]
    return design.T * weights @ design, np.hstack([histories(data, kernels, own), others(own)]).sum(
        axis=0
    )


def row(result, target, name="weight"):
    """A variable on one target's edges, in the order of the sources."""
    return result[name].values[result["target"].values == target]
