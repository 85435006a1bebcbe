"""The command `simulate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hawkesdask.cli import files
from hawkesdask.cli.console import progress
from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.options import KernelOptions, Link, Overwrite, Quiet
from hawkesdask.cli.summary import describe_events
from hawkesdask.cli.values import COUNT, NON_NEGATIVE, POSITIVE, SEED, given, parse_link
from hawkesdask.engine.guard import check_apart
from hawkesdask.engine.output import Output
from hawkesdask.engine.provenance import StoreKind
from hawkesdask.errors import InputError

_STRUCTURES = ("random", "chain", "block", "independent")
_DEFAULT_TAU = 0.01
_DEFAULT_NODES = 50
_DEFAULT_RATE = 5
_DEFAULT_WEIGHT = 0.1
_DEFAULT_SOURCES = 5


def _setting(text: str, default: Any = False, *flags: str, **settings: Any) -> Any:
    return in_panel("Network", text, *flags, show_default=default and str(default), **settings)


@dataclass(frozen=True)
class NetworkOptions:
    """The arguments of `hawkesdask.network`."""

    n_nodes: Annotated[
        int | None, _setting("Number of nodes.", _DEFAULT_NODES, "--nodes", callback=COUNT)
    ] = None
    weight: Annotated[float | None, _setting("Weight of every edge.", _DEFAULT_WEIGHT)] = None
    sources: Annotated[
        int | None, _setting("random: sources of each node.", _DEFAULT_SOURCES, callback=COUNT)
    ] = None
    density: Annotated[float | None, _setting("random: the chance of each edge instead.")] = None
    block_size: Annotated[int | None, _setting("block: nodes in each.", callback=COUNT)] = None
    inhibitory: Annotated[float | None, _setting("Share of nodes that inhibit.")] = None
    rate: Annotated[
        float | None, _setting("Mean rate in Hz.", _DEFAULT_RATE, callback=POSITIVE)
    ] = None
    baseline: Annotated[float | None, _setting("The predictor's constant instead.")] = None
    link: Link = None

    def build(self, network: str, kernel: Any, seed: int) -> Any:
        """The network that a structure's name, a table of edges or a stored result stands for."""
        options = given(**vars(self) | {"link": parse_link(self.link)})
        if network not in _STRUCTURES and ("://" in network or Path(network).is_dir()):
            from hawkesdask.results.store import open_result

            if options or kernel is not None:
                raise InputError(f"{network} states its own model. Leave the network options out.")
            return open_result(network)

        from hawkesdask.methods.network import network as build_network
        from hawkesdask.model.kernels import Exponential

        edges: Any = network
        if network in _STRUCTURES:
            options.setdefault("n_nodes", _DEFAULT_NODES)
            if network != "independent":
                options.setdefault("weight", _DEFAULT_WEIGHT)
            if network == "random" and self.density is None:
                options.setdefault("sources", min(_DEFAULT_SOURCES, options["n_nodes"] - 1))
        elif Path(network).exists():
            edges = files.with_labels(files.read_pairs(network, "NETWORK"))
        else:
            raise InputError(f"{network!r} is not a file, nor one of {', '.join(_STRUCTURES)}.")
        if self.baseline is None:
            options.setdefault("rate", _DEFAULT_RATE)
        return build_network(
            edges, kernel=kernel or Exponential(_DEFAULT_TAU), seed=seed, **options
        )


def simulate(
    out: Annotated[str, Option("--out", "-o", metavar="STORE.zarr", help="Where the events go.")],
    shape: KernelOptions,
    wiring: NetworkOptions,
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK",
            help=f"{', '.join(_STRUCTURES)}, a result, or a table of source, target and weight.",
        ),
    ] = "random",
    duration: Annotated[float, Option(metavar="S", callback=POSITIVE, help="Seconds.")] = 600.0,
    silence: Annotated[
        str | None,
        Option(
            metavar="LABELS|QUERY", help="Nodes that get no events: 3,7 or \"region == 'CA1'\"."
        ),
    ] = None,
    stimuli: Annotated[
        str | None,
        Option(metavar="FILE", help="Stimuli to replay, or a drive with start, stop and rate."),
    ] = None,
    seed: Annotated[int, Option(callback=SEED, help="Seed of the wiring and the events.")] = 0,
    resolution: Annotated[
        float | None, Option(metavar="S", callback=POSITIVE, help="Put times on this clock.")
    ] = None,
    burn_in: Annotated[
        float, Option(metavar="S", callback=NON_NEGATIVE, help="Time to run and discard first.")
    ] = 0.0,
    truth: Annotated[
        str | None, Option(metavar="NET.zarr", help="Also store the network, as a result.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Simulate events from a network. The kernel is exponential, of 10 ms, unless given."""
    from hawkesdask.methods.simulate import simulate as method
    from hawkesdask.results.store import save_result

    check_apart(out, truth)
    Output(out, overwrite=overwrite).check()
    if truth is not None:
        Output(truth, kind=StoreKind.RESULT, overwrite=overwrite).check()
    model = wiring.build(network, shape.optional(), seed)
    options = given(seed=seed, resolution=resolution, burn_in=burn_in, overwrite=overwrite)
    options |= given(silence=silence and _silenced(silence, model), stimuli=stimuli)
    with progress(quiet):
        events = method(model, duration, out=out, **options)
    print(describe_events(events))
    print(f"Store: {out}")
    if truth is not None:
        save_result(model, truth, overwrite=overwrite)
        print(f"Network: {truth}")


def _silenced(text: str, model: Any) -> Any:
    """A query as it is, or labels in the type that the model's have."""
    labels = {str(label): label for label in model["node"].values.tolist()}
    if text not in labels and set(text) & set("=<>(~"):
        return text
    return [
        labels.get(word.strip(), word.strip())
        for word in ([text] if text in labels else text.split(","))
    ]
