"""Every kernel, the choice of one for each source, and reading them back from a result."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.model.kernel_base import Basis, Kernel
from hawkesdask.model.shapes import Exponential, Gamma, Gaussian, Steps, Tabulated, Triangle
from hawkesdask.numerics.arrays import Ints

__all__ = [
    "Basis",
    "Exponential",
    "Gamma",
    "Gaussian",
    "Kernel",
    "KernelChoice",
    "KernelSet",
    "Steps",
    "Tabulated",
    "Triangle",
    "kernel_from_json",
    "read_kernel",
]

KernelChoice = Kernel | Mapping[Any, Kernel]

_TYPES = {
    kind.__name__: kind
    for kind in (Basis, Exponential, Gamma, Gaussian, Steps, Tabulated, Triangle)
}


@dataclass(frozen=True, eq=False)
class KernelSet:
    """The distinct `kernels`, and the `index` among them of each source, by position."""

    kernels: tuple[Kernel, ...]
    index: Ints
    # The sources' labels and the (source, target) pairs that use each kernel; empty if it is one.
    sources: tuple[tuple[Any, ...], ...] = ()
    # By (source, target) position, the pairs that have a kernel of their own.
    pairs: dict[tuple[int, int], int] = field(default_factory=dict)

    @classmethod
    def resolve(cls, kernel: "KernelChoice | KernelSet", labels: Iterable[Any]) -> "KernelSet":
        """Give each of the nodes `labels` its kernel, from one kernel or a mapping.

        Its keys are sources or (source, target) pairs. Towards its other targets, a source that is
        named only in pairs has the kernel of the first. If only pairs are named, any other source
        has the very first kernel.
        """
        labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
        if isinstance(kernel, KernelSet):
            kernel = kernel.choice
        if isinstance(kernel, Kernel):
            return cls((kernel,), np.zeros(len(labels), dtype=np.int64))
        if not isinstance(kernel, Mapping) or not all(
            isinstance(value, Kernel) for value in kernel.values()
        ):
            raise InputError(
                "kernel must be a kernel, such as hd.Exponential(0.005), or a dict from each "
                f"source's label or (source, target) pair to one, not {kernel!r:.80}."
            )
        places = {label: place for place, label in enumerate(labels)}
        named = {key: each for key, each in kernel.items() if isinstance(key, tuple)}
        usual = {}
        if len(named) == len(kernel) > 0:
            usual = dict.fromkeys(labels, next(iter(named.values())))
        kernel = usual | {key[0]: each for key, each in reversed(named.items())} | dict(kernel)
        named = {
            key: each for key, each in named.items() if len(key) == 2 and set(key) <= places.keys()
        }
        if missing := [label for label in labels if label not in kernel]:
            raise InputError(
                f"The dict of kernels has none for {len(missing)} of the nodes, such as "
                f"{missing[0]!r}. Give every source a kernel."
            )
        users: dict[Kernel, list[Any]] = {}
        for label in labels:
            users.setdefault(kernel[label], []).append(label)
        for key, each in named.items():
            users.setdefault(each, []).append(tuple(labels[places[end]] for end in key))
        if len(sizes := {each.n_components for each in users}) > 1:
            raise InputError(
                f"The sources' kernels have different numbers of components, {sorted(sizes)}. "
                "Give them all the same number."
            )
        place = {each: number for number, each in enumerate(users)}
        index = np.array([place[kernel[label]] for label in labels], dtype=np.int64)
        sources = tuple(map(tuple, users.values())) if len(users) > 1 else ()
        pairs = {(places[key[0]], places[key[1]]): place[each] for key, each in named.items()}
        return cls(tuple(users), index, sources, pairs)

    def of(self, sources: Ints, targets: Any) -> Ints:
        """The place among the `kernels` of each pair's, for one target or one for each source."""
        found = self.index[sources]
        if self.pairs:
            ends = zip(sources.tolist(), np.broadcast_to(targets, len(found)).tolist(), strict=True)
            found[:] = [
                self.pairs.get(pair, usual) for pair, usual in zip(ends, found, strict=True)
            ]
        return found

    @classmethod
    def from_json(cls, text: str, labels: Iterable[Any]) -> "KernelSet":
        """Read what `to_json` wrote, for these nodes or any subset of them in any order."""
        return cls.resolve(read_kernel(text), labels)

    @property
    def choice(self) -> KernelChoice:
        """The one kernel, or the mapping by label, as `kernel=` takes it."""
        if not self.sources:
            return self.kernels[0]
        pairs = zip(self.kernels, self.sources, strict=True)
        return {label: kernel for kernel, labels in pairs for label in labels}

    @property
    def n_components(self) -> int:
        """The number of components, which all the kernels share."""
        return self.kernels[0].n_components

    @property
    def reach(self) -> float:
        """The longest reach, in seconds."""
        return max(kernel.reach for kernel in self.kernels)

    def to_json(self) -> str:
        """The kernel's own JSON if there is only one, else each kernel with its sources."""
        if not self.sources:
            return self.kernels[0].to_json()
        record = {"type": "BySource", "kernels": self.kernels, "sources": self.sources}
        return json.dumps(record, default=Kernel.to_dict)


def read_kernel(text: str) -> KernelChoice:
    """The kernel, or the mapping from source label to kernel, in a result's ``attrs["kernel"]``."""
    try:
        record = json.loads(text)
        if record["type"] != "BySource":
            return _build(record)
        pairs = zip(map(_build, record["kernels"]), record["sources"], strict=True)
        return {
            tuple(key) if isinstance(key, list) else key: kernel
            for kernel, keys in pairs
            for key in keys
        }
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(
            f"{text!r:.80} does not describe a kernel. Expected JSON such as "
            f'{{"type": "Exponential", "tau": 0.005}}, with a type among {", ".join(_TYPES)}.'
        ) from error


def kernel_from_json(text: str) -> Kernel:
    """Read what `Kernel.to_json` wrote."""
    kernel = read_kernel(text)
    if not isinstance(kernel, Kernel):
        raise InputError("One kernel is needed here, but these differ by source. Choose one.")
    return kernel


def _build(record: dict[str, Any]) -> Kernel:
    kind = _TYPES[record["type"]]
    if kind is Basis:
        return Basis([_build(member) for member in record["kernels"]])
    return kind(**{name: value for name, value in record.items() if name != "type"})
