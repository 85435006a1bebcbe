"""Nodes by trials, in cell arrays and in stacks of rasters, and columns that events do not keep."""

from itertools import permutations

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import hawkesdask as hd

AXES = ("trial", "node", "time")
STACK = np.random.default_rng(0).poisson(0.3, (5, 3, 40)).astype(float)


def counts_of(events):
    return events.align("trials", (0, 4)).bin(0.1).values


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_stack_aligns_back_to_itself(order, tmp_path):
    savemat(tmp_path / "a.mat", {"spikes": STACK.transpose(order), "contrast": np.arange(5.0)})
    axes = ",".join(AXES[axis] for axis in order)
    hd.read(tmp_path / "a.mat", sample_rate=10, axes=axes, out=tmp_path / "a.zarr")
    np.testing.assert_array_equal(counts_of(hd.read(tmp_path / "a.zarr")), STACK)


def test_a_guess_at_the_axes_is_told_and_padding_is_unobserved(tmp_path):
    padded = STACK.copy()
    padded[2, :, 30:] = np.nan
    np.save(tmp_path / "a.npy", padded)
    with pytest.warns(hd.HawkesWarning, match="5 trials by 3 nodes by 40 frames"):
        np.testing.assert_array_equal(
            counts_of(hd.read(tmp_path / "a.npy", sample_rate=10)), padded
        )
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["spikes"] = STACK.T
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    np.testing.assert_array_equal(counts_of(hd.read(tmp_path / "a.mat", sample_rate=10)), STACK)
    with pytest.raises(hd.InputError, match="raster for each trial"):
        hd.read(tmp_path / "a.npy")
    with pytest.raises(hd.InputError, match="axes must name"):
        hd.read(tmp_path / "a.npy", sample_rate=10, axes="trial,node")


@pytest.mark.parametrize("apart", [0, 10], ids=["each from its onset", "on one clock"])
def test_cells_of_nodes_by_trials(apart, tmp_path):
    rng, cells = np.random.default_rng(1), np.empty((3, 4), object)
    for node, trial in np.ndindex(3, 4):
        cells[node, trial] = np.sort(rng.uniform(-0.5, 2, node * 7)) + apart * trial
    savemat(tmp_path / "a.mat", {"spikes": cells})
    savemat(tmp_path / "b.mat", {"spikes": cells.T})
    with pytest.warns(hd.HawkesWarning, match="3 nodes by 4 trials"):
        events = hd.read(tmp_path / "a.mat")
    assert hd.read(tmp_path / "b.mat", axes="trial,node").fingerprint == events.fingerprint
    assert events.nodes["count"].tolist() == [0, 28, 56] and events.duration < 10
    table = events.align("trials", (-0.5, 2.5)).to_dataframe()
    for (node, trial), rows in table.groupby(["node", "trial"]):
        np.testing.assert_allclose(rows["time" if apart else "lag"], cells[node, trial])
    assert hd.read(tmp_path / "a.mat", layout="wide").n_nodes == 12


def test_the_loss_of_further_columns_is_reported(tmp_path):
    table = pd.DataFrame({"time": [0.5, 1.5, 7.25], "unit": [3, 4, 3], "trial": [1, 1, 2]})
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_parquet(tmp_path / "a.parquet")
    np.savez(tmp_path / "a.npz", **table)
    for events in (hd.from_dataframe(table), *map(hd.read, tmp_path.iterdir())):
        assert sum("'trial' was left out" in note for note in events.notes) == 1
    assert not hd.from_dataframe(table.drop(columns="trial")).notes
    with pytest.raises(hd.InputError, match="axes= needs a stack"):
        hd.read(tmp_path / "a.npz", axes="node,trial")
