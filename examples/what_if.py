"""One probe during a task: responses, a model that predicts, an experiment on it, and flow.

python examples/what_if.py FOLDER

FOLDER holds events.parquet, nodes.csv (node, region) and trials.csv (start, stop, contrasts), from
the recordings of Steinmetz, Zatka-Haas, Carandini and Harris (2019).
"""

import sys
from pathlib import Path

import pandas as pd

import hawkesdask as hd

SILENCED = "region == 'VISp'"


def main(folder, nodes=None, duration=300):
    events = hd.read(folder).sel(node=nodes)
    trials = pd.read_csv(Path(folder) / "trials.csv")[["start", "stop", "contrast_right"]]
    regions = events.nodes["region"]
    early, late = events.sel(time=slice(None, 720)), events.sel(time=slice(720, None))

    model = hd.fit(early, stimuli=trials)
    held_out = hd.held_out_score(late, model)
    gain = held_out["bits_per_event"].weighted(held_out["rate"]).mean()
    print(f"Held out: {gain:.2f} bits an event, with {model.attrs['shared_rank']} components")
    print("\nBits an event, by region and term")
    print(model["bits"].to_pandas().groupby(regions).mean().round(3))
    print("\nDirect response in Hz, from 40 to 120 ms")
    responses = model["stimulus_weight"].sel(stimulus_lag=slice(0.04, 0.12)).mean("stimulus_lag")
    print(responses.to_pandas().groupby(regions).mean().round(2))

    # The two models bound what the recording can say of the experiment.
    changes = {}
    for name, each in (("all terms", model), ("edges only", model.drop_vars("shared_weight"))):
        intact, silenced = (
            hd.simulate(each, duration, silence=silence, seed=0).groupby("region").count()["rate"]
            for silence in (None, SILENCED)
        )
        changes[name] = silenced / intact
    print(f"\nRates with {SILENCED} silent, as shares of the intact ones")
    print(pd.DataFrame(changes).round(2))

    flow = hd.infer(events, between="region", stimuli=trials)
    print("\nFlow between regions")
    shown = ["source", "target", "weight", "ci_lower", "ci_upper", "delay"]
    print(flow.hawkes.edges()[shown].round(4).to_string(index=False))
    return float(gain), pd.DataFrame(changes), flow


if __name__ == "__main__":
    main(*sys.argv[1:])
