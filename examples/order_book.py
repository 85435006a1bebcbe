"""Trades against other orders in a limit order book, after section 5 of Kirchner (2017).

    python examples/order_book.py FOLDER [--figure kernels.png]

FOLDER holds a LOBSTER message file, such as their free sample for Amazon on 21 June 2012. It has
no header, and its first two columns are the time in seconds and the type of message.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import hawkesdask as hd

TRADING_DAY = (34_200, 57_600)
ORDER_TYPES, TRADE_TYPES = [1, 2, 3], [4, 5]
BIN_SIZE, WINDOW = 0.01, 1800


def read_messages(path):
    """One order that fills against several makes several messages, so each time counts once."""
    messages = pd.read_csv(path, header=None, usecols=[0, 1], names=["time", "type"])
    trades = np.unique(messages["time"][messages["type"].isin(TRADE_TYPES)])
    orders = np.setdiff1d(messages["time"][messages["type"].isin(ORDER_TYPES)], trades)
    return hd.from_trains({"trades": trades, "orders": orders}, intervals=[TRADING_DAY])


def draw(fit, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, 2, sharex=True, figsize=(9, 6), layout="constrained")
    for index, panel in enumerate(panels.flat):
        edge = fit.isel(edge=index)
        panel.fill_between(edge["lag"], edge["kernel_ci_lower"], edge["kernel_ci_upper"], alpha=0.3)
        panel.plot(edge["lag"], edge["kernel"], linewidth=0.8, label="estimate, 95% band")
        panel.plot(edge["lag"], edge["decay_curve"], "k--", linewidth=1, label="power law")
        panel.set(xscale="log", title=f"{edge['source'].item()} → {edge['target'].item()}")
        panel.set_yscale("symlog", linthresh=0.1)
    panels[0, 0].legend()
    figure.supxlabel("Lag (s)")
    figure.supylabel("Extra events per second")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description="Trades against other orders.")
    parser.add_argument("folder", type=Path, help="holds a LOBSTER *message*.csv file")
    parser.add_argument("--figure", help="draw the kernels into this image file")
    arguments = parser.parse_args()
    path = min(arguments.folder.glob("*message*.csv"), default=None)
    if path is None:
        parser.error(f"{arguments.folder} has no *message*.csv file")

    events = read_messages(path)
    print(events.nodes[["count", "rate"]].round(2), end="\n\n")

    # Activity changes over the day, so each half hour gets its own baselines.
    fit = hd.fit_inar(events, BIN_SIZE, 3.0, window=WINDOW)
    fit = hd.fit_decay(fit, "power_law", min_lag=2 * BIN_SIZE)
    columns = ["weight", "ci_lower", "ci_upper", "qvalue", "exponent", "exponent_stderr"]
    print(f"Branching matrix, averaged over {fit.sizes['window']} windows:")
    print(
        fit[columns]
        .to_dataframe()
        .set_index(["source", "target"])
        .round(3)
        .to_string(sparsify=False)
    )
    print(f"Spectral radius {fit.attrs['spectral_radius']:.2f}\n")

    kernels = fit["kernel"].sel(lag=[0.01, 0.02, 0.05, 0.1, 0.5, 1, 3], method="nearest")
    table = kernels.to_pandas().set_axis(
        pd.MultiIndex.from_arrays([fit["source"].values, fit["target"].values])
    )
    print(f"Kernels in events per second, by lag:\n{table.round(2).to_string()}\n")

    midday = events.sel(time=slice(43_200, 43_200 + WINDOW))
    model = hd.smooth_kernels(hd.fit_inar(midday, BIN_SIZE, 3.0))
    check = hd.goodness_of_fit(midday, model)
    print("Time rescaling of the smoothed fit to the half hour from noon:")
    print(check[["ks_statistic", "ks_pvalue", "block_rejection_rate"]].to_dataframe().round(3))
    if arguments.figure:
        draw(fit, arguments.figure)


if __name__ == "__main__":
    main()
