"""One small recording, written in every format."""

import gzip
import json

import h5py
import numpy as np
import pandas as pd
import zarr
from scipy.io import savemat

RATE = 20_000
_rng = np.random.default_rng(0)
SAMPLES = np.sort(_rng.choice(60 * RATE, 90, replace=False))
TIMES = SAMPLES / RATE
NODES = _rng.choice([2, 7, 300], 90)
TABLE = pd.DataFrame({"time": TIMES, "node": NODES})
TRAINS = {node: TIMES[node == NODES] for node in (2, 7, 300)}


def assert_recording(events, labels=(2, 7, 300)):
    table = events.to_dataframe()
    np.testing.assert_allclose(table["time"], TIMES, rtol=1e-14)
    assert table["node"].tolist() == [labels[list(TRAINS).index(node)] for node in NODES]
    assert set(events.nodes.index) == set(labels)


def nwb_arrays(units="units", **more):
    ends = np.cumsum([len(train) for train in TRAINS.values()]).astype(np.uint8)
    return {
        f"{units}/id": np.array(list(TRAINS)),
        f"{units}/spike_times": np.concatenate([train[::-1] for train in TRAINS.values()]),
        f"{units}/spike_times_index": ends,
    } | more


def write_hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        for name, values in arrays.items():
            file[name] = values
    return path


def write_zarr(path, arrays, version=2):
    root = zarr.open_group(path, mode="w", zarr_format=version)
    for name, values in arrays.items():
        root.create_array(name, data=np.asarray(values))
    return path


def write_mat73(path):
    """A cell array as MATLAB stores it: references into #refs#, after a 512-byte header."""
    with h5py.File(path, "w", userblock_size=512) as file:
        cells = [file.create_dataset(f"#refs#/{n}", data=t[None]) for n, t in TRAINS.items()]
        file.create_dataset("spikes/times", data=[[c.ref] for c in cells], dtype=h5py.ref_dtype)
        file["spikes/UID"] = np.array([list(TRAINS)], float).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def cell_array():
    cells = np.empty(3, object)
    cells[:] = list(TRAINS.values())
    return cells


def write_phy(folder):
    folder.mkdir(parents=True)
    np.save(folder / "spike_times.npy", SAMPLES.astype(np.uint64)[:, None])
    np.save(folder / "spike_clusters.npy", NODES.astype(np.int32))
    (folder / "params.py").write_text(
        f"dat_path = 'C:\\Users\\x.bin'\nraise SystemExit\nsample_rate = {RATE}.  # Hz\n"
    )
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tgood\n7\t\n300\tnoise\n")
    return folder


def write_alf(folder):
    folder.mkdir()
    np.save(folder / "spikes.times.npy", TIMES)
    np.save(folder / "spikes.clusters.npy", NODES.astype(np.uint32))
    return folder


def write_neurosuite(folder, name="rat.1.{kind}.{shank}"):
    folder.mkdir()
    for shank, members in ((1, [2, 7]), (10, [300])):
        own = np.isin(NODES, members)
        np.savetxt(folder / name.format(kind="res", shank=shank), SAMPLES[own], "%d")
        np.savetxt(folder / name.format(kind="clu", shank=shank), [99, *NODES[own]], "%d")
    rate = f"<acquisitionSystem><samplingRate>{RATE}</samplingRate></acquisitionSystem>"
    (folder / "rat.1.xml").write_text(f"<parameters>{rate}</parameters>")
    return folder


def nest_lines(rows=slice(None), end="\n"):
    return "".join(
        f"{n}\t{t * 1000:.3f}{end}" for t, n in zip(TIMES[rows], NODES[rows], strict=True)
    )


def write_axion(path):
    settings = ["Investigator,", "Maestro Settings,", '   Plate Type,"48-Well, clear"']
    rows = ["Time (s),Electrode,Amplitude(mV)"]
    rows += [f"{t},{'D3' if n < 300 else 'A1'}_{n},0.05" for t, n in zip(TIMES, NODES, strict=True)]
    lines = [f"{settings[i] if i < 3 else ','},{row}" for i, row in enumerate(rows)]
    footer = ["", "Well Information,,,,", "Well,A1,A2,A3,A4,A5,A6", "Concentration,1,2,3,4,5,6"]
    path.write_text("\r\n".join(lines + footer), newline="")


def write_sjemea(path):
    return write_hdf5(
        path,
        {
            "spikes": np.concatenate(list(TRAINS.values())),
            "sCount": np.int32([len(train) for train in TRAINS.values()]),
            "names": np.array([b"e2", b"e7", b"e300"]),
            "epos": [[1.0, 2, 3], [4, 5, 6]],
            "recordingtime": [0.0, 60],
        },
    )


def write_two_sheets(path):
    with pd.ExcelWriter(path) as book:
        TABLE[:9].to_excel(book, sheet_name="early", index=False)
        TABLE.to_excel(book, sheet_name="late", index=False)


def write_sonata_text(path):
    table = pd.DataFrame({"timestamps": TIMES * 1000, "population": "v1", "node_ids": NODES})
    table.to_csv(path, sep=" ", index=False)


WIDE = pd.DataFrame({str(node): pd.Series(train) for node, train in TRAINS.items()})
NEST_HEADER = "# NEST version: 3.6\n# RecordingBackendASCII version: 2\nsender\ttime_ms\n"

#: Each writes the recording at the path, whose name is its key.
WRITERS = {
    "long.csv": lambda path: TABLE.to_csv(path, index=False),
    "long.tsv.gz": lambda path: path.write_bytes(
        gzip.compress(TABLE.to_csv(sep="\t", index=False).encode(), mtime=0)
    ),
    "savetxt.txt": lambda path: np.savetxt(path, TABLE[["node", "time"]]),
    "wide.csv": lambda path: WIDE.to_csv(path, index=False),
    "long.parquet": lambda path: TABLE.to_parquet(path, write_page_checksum=True),
    "wide.parquet": WIDE.to_parquet,
    "lists.parquet": pd.DataFrame({"unit": list(TRAINS), "spike_times": cell_array()}).to_parquet,
    "long.xlsx": lambda path: TABLE.to_excel(path, startrow=2, startcol=1),
    "wide.xlsx": lambda path: WIDE.to_excel(path, index=False),
    "long.jsonl": lambda path: TABLE.to_json(path, orient="records", lines=True),
    "lists.jsonl": lambda path: path.write_text(
        "".join(json.dumps({"id": n, "times": list(t)}) + "\n" for n, t in TRAINS.items())
    ),
    "long.npz": lambda path: np.savez_compressed(path, times_ms=TIMES * 1000, units=NODES, fs=RATE),
    "wide.npz": lambda path: np.savez(path, **{str(n): t for n, t in TRAINS.items()}),
    "pairs.npy": lambda path: np.save(path, TABLE.to_numpy()),
    "records.npy": lambda path: np.save(path, TABLE.to_records(index=False)),
    "long.mat": lambda path: savemat(path, {"spikeTimes": TIMES, "clusters": NODES, "rat": "R1"}),
    "cells.mat": lambda path: savemat(
        path, {"spikes": {"times": cell_array(), "UID": list(TRAINS)}}, do_compression=True
    ),
    "cells73.mat": write_mat73,
    "long.h5": lambda path: write_hdf5(path, {"spikes/time": TIMES, "spikes/node": NODES}),
    "long.zarr": lambda path: write_zarr(path, {"time": TIMES, "node": NODES}, 3),
    "units.nwb": lambda path: write_hdf5(path, nwb_arrays()),
    "units.nwb.zarr": lambda path: write_zarr(path, nwb_arrays("processing/ecephys/units")),
    "phy": write_phy,
    "alf": write_alf,
    "neurosuite": write_neurosuite,
    "old.gdf": lambda path: path.write_text(nest_lines(end="\t\n")),
    "new.dat": lambda path: path.write_text(NEST_HEADER + nest_lines()),
    "axion.csv": write_axion,
    "sonata.h5": lambda path: write_hdf5(
        path, {"spikes/v1/timestamps": TIMES * 1000, "spikes/v1/node_ids": NODES}
    ),
    "sonata.csv": write_sonata_text,
    "sjemea.h5": write_sjemea,
    "wave_clus.mat": lambda path: savemat(path, {"cluster_class": np.c_[NODES, TIMES * 1000]}),
    "rows.csv": lambda path: WIDE.T.rename(index="e{}".format).to_csv(path),
    "rows.txt": lambda path: path.write_text(
        "".join(f"e{n} {' '.join(map(str, train))}\n" for n, train in TRAINS.items())
    ),
}
LABELS = {
    "neurosuite": ("s1c2", "s1c7", "s10c300"),
    "axion.csv": ("D3_2", "D3_7", "A1_300"),
    **dict.fromkeys(("sjemea.h5", "rows.csv", "rows.txt"), ("e2", "e7", "e300")),
}
