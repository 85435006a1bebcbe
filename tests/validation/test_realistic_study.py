"""The generator of the realistic study has the edges that it states, by the usual test."""

import numpy as np

from validation.realistic import measure
from validation.realistic_recordings import frames, spikes
from validation.realistic_usual import HALF, correlograms, usual_edges


def test_correlograms_count_every_pair_of_events():
    recording = frames(12, 300, seed=1)
    bins = np.rint(recording.times / recording.resolution).astype(int)
    lags = np.subtract.outer(bins[recording.nodes == 7], bins[recording.nodes == 2]).ravel()
    expected = np.bincount(lags[np.abs(lags) <= HALF] + HALF, minlength=2 * HALF + 1)
    assert expected.sum() > 0
    assert np.array_equal(correlograms(recording, recording.resolution)[2, 7], expected)


def test_the_usual_test_finds_the_stated_edges():
    for recording in (spikes(30, 400, blemishes=("bursts", "split")), frames(40)):
        false, recall, *_ = measure(usual_edges, recording)
        assert false < 0.15 and recall > 0.4
