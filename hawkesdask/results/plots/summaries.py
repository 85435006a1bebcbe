"""Pictures of the summaries of the wiring, each drawn from what its query returns."""

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.plots.canvas import (
    INK,
    SIGN_COLOURS,
    Axes,
    group_name,
    heading,
    name_of,
    plain_numbers,
    prepare,
    time_unit,
)
from hawkesdask.results.queries import check_count
from hawkesdask.results.wiring import chance_shares

# With more groups, a square is too small for its numbers, and then for its name.
_MOST_ANNOTATED = 10
_MOST_NAMED = 60
# An odd number, so that an even split of signs lies in the middle of a bar.
_SHARE_BARS = 11


def _are_even(bounds: Floats) -> bool:
    widths = np.diff(bounds)
    return widths.max() < 2 * widths.min()


def _bounds(table: xr.Dataset | xr.DataArray, name: str) -> Floats:
    return np.r_[table[f"{name}_lower"].values, table[f"{name}_upper"].values[-1]]


def draw_connection_probability(table: xr.Dataset, ax: Axes | None) -> Axes:
    """A line and a band for each sign, leaving out the distances that no pair has."""
    even = _are_even(_bounds(table, "distance"))
    table = table.isel(distance=table["n_pairs"].values > 0)
    ax = prepare(ax, 5.4, 3.8)
    for sign, colour in SIGN_COLOURS.items():
        own = table.sel(sign=sign)
        label = f"{sign} ({own['n_edges'].sum().item():,})"
        ax.plot(own["distance"], 100 * own["probability"], "o-", color=colour, ms=4, label=label)
        band = 100 * own["probability_lower"], 100 * own["probability_upper"]
        ax.fill_between(own["distance"], *band, color=colour, alpha=0.18, lw=0)
    if not even and table.sizes["distance"]:
        ax.set_xscale("log")
        plain_numbers(ax.xaxis)
    # A distance with a handful of pairs has a band up to 100%, which would flatten the rest.
    highest = 100 * np.max(table["probability"].values, initial=0)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.6 * highest or np.inf))
    columns = ", ".join(map(name_of, table.attrs["position"].split(", ")))
    ax.set(xlabel=f"distance in {columns}", ylabel="connection probability (%)")
    ax.legend(frameon=False, fontsize=9)
    heading(ax, f"Edges found among {counted(table['n_pairs'].sum().item(), 'ordered pair')}")
    return ax


def draw_delays(counts: xr.DataArray, ax: Axes | None) -> Axes:
    """One histogram over the other. Uneven bins get a logarithmic axis."""
    bounds = _bounds(counts, "delay")
    scale, unit = time_unit(bounds[-1])
    even = _are_even(bounds)
    if not even and bounds[0] == 0:
        bounds[0] = bounds[1] ** 2 / bounds[2]
    ax = prepare(ax, 5.4, 3.8)
    for sign, colour in SIGN_COLOURS.items():
        own = counts.sel(sign=sign).values
        label = f"{sign} ({own.sum():,})"
        ax.stairs(own, bounds * scale, fill=True, color=colour, alpha=0.35, label=label)
        ax.stairs(own, bounds * scale, color=colour)
    if not even:
        ax.set_xscale("log")
        plain_numbers(ax.xaxis)
    ax.set(xlabel=f"delay ({unit})", ylabel="edges")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, fontsize=9)
    heading(ax, f"Delays of {counted(counts.sum().item(), 'edge')}")
    return ax


def draw_region_matrix(table: xr.Dataset, sign: str | None, ax: Axes | None) -> Axes:
    """Sources down and targets across. Each square gives its edges over its pairs."""
    if sign is not None and sign not in SIGN_COLOURS:
        raise InputError(f"sign must be 'excitatory' or 'inhibitory', not {sign!r}.")
    table = table.sel(sign=list(SIGN_COLOURS) if sign is None else [sign])
    percent = 100 * table["probability"].sum("sign", skipna=False).values
    n_edges = table["n_edges"].sum("sign").values
    top = np.max(percent, initial=0, where=np.isfinite(percent)) or 1.0

    ax = prepare(ax, 5.8, 4.8)
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list(
        "share", ["white", SIGN_COLOURS.get(sign or "", INK)]
    )
    image = ax.imshow(percent, colours, vmin=0, vmax=top, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="connection probability (%)", shrink=0.75)
    names = [group_name(group) for group in table["source"].values.tolist()]
    if len(names) <= _MOST_ANNOTATED:
        for (row, column), count in np.ndenumerate(n_edges):
            ink = "white" if percent[row, column] > 0.55 * top else INK
            text = f"{count:,}\nof {_brief(table['n_pairs'].values.item(row, column))}"
            size = 8 if len(names) <= _MOST_ANNOTATED // 2 else 6
            ax.text(column, row, text, color=ink, fontsize=size, ha="center", va="center")
    places = range(0, len(names), 1 + len(names) // _MOST_NAMED)
    named = [names[place] for place in places]
    size = 9 if len(names) <= _MOST_ANNOTATED else 6
    ax.set_xticks(places, named, rotation=90 * (len(" ".join(named)) > 40), fontsize=size)
    ax.set_yticks(places, named, fontsize=size)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(True)
    by = name_of(table.attrs["by"])
    ax.set(xlabel=f"target's {by}", ylabel=f"source's {by}")
    heading(ax, counted(n_edges.sum(), f"{sign} edge" if sign else "edge") + f", by {by}")
    return ax


def _brief(number: int) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= 10 * size:
            return f"{number / size:.0f}{suffix}"
    return f"{number:,}"


def draw_source_signs(table: xr.Dataset, min_edges: int, ax: Axes | None) -> Axes:
    """The histogram of the sources' excitatory shares, and that of signs dealt at random."""
    check_count("min_edges", min_edges)
    totals = (table["n_excitatory"] + table["n_inhibitory"]).values
    judged = totals >= min_edges
    bounds = np.linspace(0, 1, _SHARE_BARS + 1)
    counts = np.histogram(table["excitatory_share"].values[judged], bounds)[0]
    overall = table["n_excitatory"].values[judged].sum() / max(totals[judged].sum(), 1)
    shares, expected, _ = chance_shares(totals[judged], overall)

    ax = prepare(ax, 5.4, 3.8)
    colours = [SIGN_COLOURS["inhibitory"], *["#9aa1ab"] * (_SHARE_BARS - 2)]
    colours.append(SIGN_COLOURS["excitatory"])
    ax.bar(100 * bounds[:-1], counts, 100 / _SHARE_BARS, align="edge", color=colours, ec="white")
    by_chance = np.histogram(shares, bounds, weights=expected)[0]
    ax.stairs(by_chance, 100 * bounds, color=INK, linestyle="--", label="if signs were random")
    ax.set(xlabel="excitatory share of a source's edges (%)", ylabel="sources")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, fontsize=9, loc="upper center")
    heading(ax, f"{counted(judged.sum(), 'source')} with {min_edges} or more edges")
    return ax
