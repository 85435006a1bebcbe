import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.model.filters import Filters

KERNELS = [
    [hd.Exponential(0.02)],
    [hd.Exponential(0.02, delay=0.0035), hd.Exponential(0.05), hd.Triangle(0.1)],
    [hd.Exponential(0.02, support=0.05), hd.Gamma(2.0, 0.01)],
    [hd.Basis([hd.Steps([0, 0.003, 0.01]), hd.Exponential(0.03), hd.Exponential(0.3)])],
]


@pytest.mark.parametrize("kernels", KERNELS)
@pytest.mark.parametrize("unit", [1.0, 0.001])
def test_histories_equal_the_sum_over_earlier_events_of_the_same_interval(kernels, unit):
    rng = np.random.default_rng(0)
    sampled = unit != 1.0

    def draw(size):
        times = np.sort(rng.uniform(0, 6, size)) / unit
        return np.floor(times) if sampled else times

    pieces = np.array([[0, 0.5, 2, 0], [2, 2, 3, 0], [2, 3, 4, 1], [4.5, 4.5, 6, 1]]) / unit
    trains = [draw(size) for size in (200, 0, 1, 60)]
    points = np.sort(np.r_[draw(400), trains[0][::5]])
    piece = np.searchsorted(pieces[:, 1], points, side="right") - 1
    inside = (piece >= 0) & (points < pieces[piece, 2])
    points, openings = points[inside], pieces[piece[inside], 0]
    index = np.arange(4) % len(kernels)
    offsets = np.r_[0, np.cumsum([len(train) for train in trains])]

    found = Filters.of(kernels, unit, sampled).apply(
        index, (offsets, np.concatenate(trains)), points, pieces
    )

    wanted = np.concatenate(
        [
            np.transpose(
                [
                    kernels[which].density((point - train[train >= opening]) * unit).sum(axis=0)
                    for point, opening in zip(points, openings, strict=True)
                ]
            )
            for which, train in zip(index, trains, strict=True)
        ]
    )
    np.testing.assert_allclose(found / unit, wanted, rtol=1e-6, atol=1e-4)
