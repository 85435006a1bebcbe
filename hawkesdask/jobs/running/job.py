"""One run of a method: its stages of tasks, its checkpoints and its result."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hawkesdask.engine.address import Address
from hawkesdask.engine.blocks import balanced_blocks
from hawkesdask.engine.checkpoints import Block, Checkpoints, spread_of
from hawkesdask.engine.guard import check_store
from hawkesdask.engine.memory import parse_budget
from hawkesdask.engine.output import Output
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.engine.provenance import StoreKind
from hawkesdask.engine.runner import Task, runner_for
from hawkesdask.engine.stages import Stages
from hawkesdask.errors import InputError, StoreError
from hawkesdask.events.clock import SHORTEST_FRAME
from hawkesdask.events.notes import warn
from hawkesdask.jobs.running.finishing import SpreadBlocks, write_here
from hawkesdask.results.assemble import Assembly, result_attrs, to_json
from hawkesdask.results.scan_order import scan_axes, scan_order
from hawkesdask.results.store import open_result, stored_attrs
from hawkesdask.results.writing import publish_result
from hawkesdask.version import __version__

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

_LONGEST_SHOWN_VALUE = 80


class Job:
    """The frame of every method: check the workers, run stages of tasks, label the result.

    ::

        with Job("fit", events, options, out=out, client=client) as job:
            if job.finished:
                return job.result()
            blocks = job.map("fit", fit_block, shared, job.target_blocks(costs))
            return job.finish(blocks)

    The method's name, the events' fingerprint and `options` (fit for JSON) identify the run.
    With `out`, a run of the same identity resumes, and one of another is refused.
    Events with amplitudes are refused, unless the method `weighs` them.

    Attributes
    ----------
    memory : int
        The bytes that one task may use. A resumed run has those of its first start.
    finished : bool
        Whether `out` already holds the result of this very run.
    """

    def __init__(
        self,
        method: str,
        events: "Events",
        options: Mapping[str, Any],
        *,
        out: str | os.PathLike[str] | None = None,
        client: Any = None,
        overwrite: bool = False,
        memory: int | str | None = None,
        nodes: pd.DataFrame | None = None,
        weighs: bool = False,
    ) -> None:
        if not hasattr(events, "feed"):
            raise InputError(
                f"{method} takes Events, not {type(events).__name__}. "
                "Make them with hawkesdask.read, from_arrays, from_trains or from_dataframe."
            )
        if not weighs:
            refuse_amplitudes(events, method)
        self.method = method
        self.events = events
        self.options = dict(options)
        self.finished = False
        self._nodes = nodes
        self._asked_memory = None if memory is None else parse_budget(memory)
        self._overwrite = overwrite
        self._output: Output | None = None
        if out is not None:
            self._output = Output(
                out, kind=StoreKind.RESULT, overwrite=overwrite, defer_refusal=True
            )
        self._checkpoints: Checkpoints | None = None
        self._scratch: Address | None = None
        self._resumed = False
        self._warnings = list(events.notes)
        self.feed = events.feed()
        self._runner = runner_for(self.feed, client)

    def __enter__(self) -> "Job":
        with ExitStack() as stack:
            stack.callback(self._runner.close)
            if self._output is not None:
                stack.enter_context(self._output)
                self._inspect(self._output)
            if not self.finished:
                self._runner.check()
            self.memory = self._asked_memory or self._runner.budget()
            if self._output is not None and not self.finished:
                self._checkpoints = self._resume_or_begin(self._output)
            self._stages = Stages(self._runner, self._checkpoints)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._cleanup:
            with suppress(StoreError):
                self._stages.close()
            # The same command would fail again, and the corrected one would be refused.
            if isinstance(error, InputError) and self._checkpoints and not self._resumed:
                self._checkpoints.discard()

    @property
    def nodes(self) -> pd.DataFrame:
        """The nodes of the result: those of the events, unless others were given."""
        return self.events.nodes if self._nodes is None else self._nodes

    @property
    def n_processes(self) -> int:
        """How many run the tasks just now."""
        return max(len(self._runner.on_workers(bool)), 1)

    def warn(self, text: str) -> None:
        """Warn now, and record the warning in the result."""
        if text not in self._warnings:
            self._warnings.append(text)
            warn([text])

    def scratch(self) -> Address:
        """A local folder for large files that tasks write. It goes with the checkpoints, if any."""
        if self._scratch is None and self._checkpoints and self._checkpoints.folder.is_local:
            self._scratch = self._checkpoints.scratch()
        if self._scratch is None:
            folder = tempfile.TemporaryDirectory(prefix=".hawkesdask-", ignore_cleanup_errors=True)
            self._scratch = Address.of(self._cleanup.enter_context(folder))
        return self._scratch

    def keepsakes(self) -> Address:
        """A folder for what should outlast an interruption, wherever the checkpoints are."""
        return self._checkpoints.scratch() if self._checkpoints else self.scratch()

    def target_blocks(
        self, costs: ArrayLike, *, max_targets: int = 256, min_blocks: int = 8
    ) -> list[range]:
        """Consecutive targets in blocks of even cost, whatever the number of workers."""
        return balanced_blocks(costs, max_targets, min_blocks)

    def map(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], brief: Sequence[str] = ()
    ) -> Sequence[Block]:
        """Run `task(feed, shared, item)` for each item, and give the results in that order.

        A task is a module-level function that returns a dict of arrays. `shared` goes to each
        worker once. With `out`, results are saved as they come and loaded one at a time.
        Workers that save them send their `brief` arrays along, for `brief_of`.
        """
        return self._stages.map(stage, task, shared, items, brief)

    def apply(self, stage: str, task: Task, shared: Any, items: Iterable[Any]) -> Sequence[Block]:
        """As `map`, for tasks that load earlier results: on workers only if those saved them."""
        return self._stages.apply(stage, task, shared, items)

    def sum(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], save_parts: bool = True
    ) -> Block:
        """As `map`, but add the results up, name by name, in the order of the items.

        Where each is as large as the total, `save_parts=False` spares the disk.
        """
        return self._stages.sum(stage, task, shared, items, save_parts)

    def finish(
        self,
        blocks: Sequence[Block],
        *,
        attrs: Mapping[str, Any] | None = None,
        coords: Mapping[str, Any] | None = None,
        fdr: float | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Make the result from blocks as `Assembly` describes them, which are read several times.

        `attrs` adds to and overrides the options. `fdr` adds `qvalue` and `significant`. `extra`
        holds whole variables: arrays under registered names, or DataArrays.
        """
        is_imaged = self.feed.clock.resolution >= SHORTEST_FRAME and self.options.get("directed", 1)
        is_checked = is_imaged and fdr and "scan_axis" not in (attrs or {})
        axes, spread, remote = scan_axes(self.nodes) if is_checked else {}, spread_of(blocks), None
        if spread is not None and len(blocks) and self._stages.sign is not None:
            remote = SpreadBlocks(self._stages, spread, ("weight", "zscore") if axes else ())
        assembly = Assembly(
            remote.outlines if remote else blocks,
            self.nodes,
            coords=coords,
            extra=extra,
            fdr=fdr,
            n_pairs=(attrs or {}).get("n_pairs"),
            warn=self.warn,
            other_names=list(remote.like) if remote else (),
        )
        if axes and (order := scan_order(axes, self.nodes.index, assembly.edge_blocks())):
            self.warn(order.warning)
            attrs = {**(attrs or {}), **order.attrs}
        about_run = {
            "options": self.options,
            "memory": self.memory,
            "fingerprint": self.events.fingerprint,
            "warnings": self._warnings,
        }
        if name := self.events._record.name:
            about_run["recording"] = name
        attrs = result_attrs(self.method, self.options | dict(attrs or {}) | about_run)
        if self._output is None:
            return assembly.in_memory(attrs)
        staged = self._output.staged
        edges = (
            remote.write(staged, assembly.edge_labels) if remote else write_here(staged, assembly)
        )
        publish_result(self._output, assembly.without_edges().assign_attrs(attrs), *edges)
        current_listener()(Step("publish", 1, 1))
        return self.result()

    def result(self) -> xr.Dataset:
        """The stored result. If it was there from the start, its warnings are raised again."""
        assert self._output is not None
        result = open_result(self._output.address)
        if self.finished:
            current_listener()(Step(self.method, 1, 1, reused=1))
            for text in json.loads(result.attrs["warnings"]):
                self.warn(text)
        return result

    def _identity(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "hawkesdask_version": __version__,
            "fingerprint": self.events.fingerprint,
            "options": to_json(self.options),
        }

    def _inspect(self, output: Output) -> None:
        """Accept what lies at the output as this run's result or as replaceable, or refuse."""
        stored = stored_attrs(output.address)
        if stored is None or self._overwrite:
            check_store(output.address, StoreKind.RESULT, self._overwrite)
            return
        _refuse_difference(stored, self._identity(), output.address, "already exists, made")
        if changed := _changed_columns(open_result(output.address), self.nodes):
            raise StoreError(
                f"{output.address} already exists, made with different node columns "
                f"({', '.join(changed)}). Choose another output, or replace it with "
                "overwrite=True (--overwrite)."
            )
        self.finished = True

    def _resume_or_begin(self, output: Output) -> Checkpoints:
        identity = self._identity()
        checkpoints = Checkpoints(output.checkpoints, identity)
        earlier = checkpoints.recorded_run()
        if earlier is not None and not self._overwrite:
            _refuse_difference(earlier, identity, output.address, "is unfinished, and was begun")
        same_memory = earlier is None or self._asked_memory in (None, earlier["memory"])
        if (
            earlier is None
            or _difference(earlier, identity)
            or (self._overwrite and not same_memory)
        ):
            checkpoints.begin(memory=self.memory)
            return checkpoints
        # The budget sets the blocks, and the checkpoints are those of the first run's blocks.
        self._resumed = True
        self.memory = earlier["memory"]
        if not same_memory:
            note = (
                f"The resumed run keeps its first memory budget of {self.memory:,} bytes. "
                "To start afresh with the new one, add overwrite=True (--overwrite)."
            )
            warn([note])
        return checkpoints


def refuse_amplitudes(events: "Events", what: str) -> None:
    """Raise InputError if the events have amplitudes, which `what` cannot use."""
    if getattr(events, "has_amplitudes", False):
        raise InputError(
            f"These events have amplitudes, which {what} cannot use. Count each event above a "
            "level once, with events.unweighted(above=...), or read the file with threshold=."
        )


def _changed_columns(stored: xr.Dataset, nodes: pd.DataFrame) -> list[str]:
    """The user's node columns that a stored result lacks, has in excess, or holds otherwise."""
    wanted = Assembly([], nodes, warn=lambda text: None).without_edges()
    held = {str(name): each for name, each in stored.data_vars.items() if each.dims == ("node",)}
    changed = []
    for name in map(str, wanted.data_vars):
        if name in ("status", "rate"):
            continue
        # A column whose name the method uses for a variable of its own is kept under a prefix.
        renamed = f"node_{name}"
        column = held.pop(renamed if renamed in held and renamed not in wanted else name, None)
        if column is None or not wanted[name].variable.equals(column.variable.compute()):
            changed.append(name)
    # What a method made is described, and a user's column is not.
    return changed + [name for name, each in held.items() if "long_name" not in each.attrs]


def _refuse_difference(
    earlier: Mapping[str, Any], now: Mapping[str, Any], address: Address, state: str
) -> None:
    if difference := _difference(earlier, now):
        raise StoreError(
            f"{address} {state} {difference}. Choose another output, or replace it with "
            "overwrite=True (--overwrite)."
        )


def _difference(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """How an earlier run differs from this one, in words; empty if it does not."""
    if earlier.get("method") != now["method"]:
        return f"by {earlier.get('method')}, not {now['method']}"
    if earlier.get("hawkesdask_version") != now["hawkesdask_version"]:
        return f"by hawkesdask {earlier.get('hawkesdask_version')}"
    if earlier.get("fingerprint") != now["fingerprint"]:
        return "from different events"
    old = json.loads(earlier.get("options", "{}"))
    new = json.loads(now["options"])
    changes = []
    for name in old | new:
        was, wanted = (json.dumps(options.get(name), sort_keys=True) for options in (old, new))
        if was != wanted:
            is_short = len(was + wanted) <= _LONGEST_SHOWN_VALUE
            changes.append(f"{name} was {was}, not {wanted}" if is_short else name)
    return f"with different options ({'; '.join(changes)})" if changes else ""
