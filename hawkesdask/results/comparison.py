"""The test of a change in each weight between two independent results."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Ints
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.results.selection import (
    end_positions,
    flagged_mask,
    found_mask,
    node_columns,
    node_labels,
    take_rows,
    variable,
)
from hawkesdask.results.variables import Status
from hawkesdask.results.variables.correlogram import FLAG_NAMES, Flag


class Comparison:
    """The pairs that two results both tested, among the nodes `labels` that both have."""

    def __init__(self, a: xr.Dataset, b: xr.Dataset) -> None:
        _check(a, b)
        self._results = a, b
        self.labels = node_labels(a).intersection(node_labels(b), sort=False)
        if self.labels.empty:
            raise InputError("The results have no node label in common.")
        keys, *rows = np.intersect1d(self._keys(a), self._keys(b), return_indices=True)
        self._rows = [each[keys >= 0] for each in rows]
        self._targets, self._sources = np.divmod(keys[keys >= 0], len(self.labels))

    def _keys(self, result: xr.Dataset) -> Ints:
        """Each row as target × nodes + source, or −1 if it has an end outside the shared nodes."""
        places = self.labels.get_indexer(node_labels(result))
        sources, targets = (places[end_positions(result, end)] for end in ("source", "target"))
        return np.where((sources < 0) | (targets < 0), -1, targets * len(self.labels) + sources)

    def _both(self, name: str) -> list[np.ndarray]:
        pairs = zip(self._results, self._rows, strict=True)
        return [take_rows(variable(result, name, "edge"), rows) for result, rows in pairs]

    @property
    def n_pairs(self) -> int:
        """The pairs to correct over: those in both families, so no more than in the smaller."""
        every = len(self.labels) * (len(self.labels) - 1)
        smaller = min(every, *(int(each.attrs.get("n_pairs", every)) for each in self._results))
        return max(smaller, int((self._sources != self._targets).sum()))

    def notes(self) -> list[str]:
        """What may make the comparison mislead."""
        a, b = (result.attrs for result in self._results)
        notes = []
        both_chosen = a.get("kernel_chosen") and b.get("kernel_chosen")
        if a.get("kernel") != b.get("kernel") and not both_chosen:
            notes.append(
                "The results have different kernels, which alone can change a weight. "
                "Give both the same one."
            )
        if a.get("fingerprint", "a") == b.get("fingerprint", "b"):
            notes.append(
                "The results are of the same events, but the test takes them to be independent, "
                "so its p-values do not hold. Compare separate stretches of time."
            )
        if lost := sum(map(_n_left_out, self._results, self._rows)):
            notes.append(
                f"{counted(lost, 'significant edge')} had been tested in only one of the results, "
                "so a change there cannot be seen. Give both the same candidates."
            )
        return notes

    def rate_notes(self, compared: xr.Dataset) -> list[str]:
        """Of the changed edges whose weights only follow their targets' rates.

        Such a weight in b lies between w_a and w_a·r_b/r_a, within two standard errors.
        """
        if self._results[0].attrs.get("link") not in (None, "null"):
            return []
        rates = [each["rate"].to_series()[self.labels].to_numpy() for each in self._results]
        ratios = (rates[1] / np.where(rates[0] > 0, rates[0], np.nan))[self._targets]
        (first, second), errors = self._both("weight"), self._both("stderr")
        left = (second - ratios * first) * np.sign(second - first)
        follows = (left < 2 * np.hypot(errors[1], ratios * errors[0])) & found_mask(compared)
        follows &= self._sources != self._targets
        if not follows.any():
            return []
        return [
            f"The change of {counted(int(follows.sum()), 'edge')} only follows the rate of the "
            f"target ({some(self.labels[np.unique(self._targets[follows])])}), as when a unit "
            "fades. That is no sign of a changed synapse. by_condition allows for it."
        ]

    def block(self, level: float) -> dict[str, np.ndarray]:
        """The variables of the result, from z = (w_b − w_a) / √(se_a² + se_b²)."""
        first, second = self._both("weight")
        change = second - first
        errors = np.hypot(*self._both("stderr"))
        margins = special.ndtri((1 + level) / 2) * errors
        zscores = change / errors
        block = {
            "source": self._sources,
            "target": self._targets,
            "weight": change,
            "stderr": errors,
            "ci_lower": change - margins,
            "ci_upper": change + margins,
            "zscore": zscores,
            "pvalue": np.exp(log_pvalue(zscores)),
            "weight_a": first,
            "weight_b": second,
            "node": np.arange(len(self.labels)),
            "status": self._statuses(),
        }
        has_flags = any("flag" in result for result in self._results)
        return block | {"flag": self._flags()} if has_flags else block

    def _flags(self) -> Ints:
        """The code of each pair's flag in the second result, or else in the first."""
        flags = np.full(len(self._sources), Flag.NONE)
        for result, rows in zip(self._results, self._rows, strict=True):
            flagged = flagged_mask(result)[rows]
            if flagged.any():
                names = take_rows(result.variables["flag"], rows[flagged])
                flags[flagged] = [FLAG_NAMES.index(name) for name in names]
        return flags

    def _statuses(self) -> np.ndarray:
        first, second = (each["status"].to_series()[self.labels] for each in self._results)
        return np.array([Status[name.upper()] for name in second.where(first == "ok", first)])

    def nodes(self) -> pd.DataFrame:
        """The user's node columns, and the mean of the two rates."""
        a, b = self._results
        columns = {name: a[name].to_series() for name in node_columns(a)}
        rates = (a["rate"].to_series() + b["rate"].to_series()) / 2
        return pd.DataFrame(columns, index=self.labels).assign(rate=rates)


def _check(a: xr.Dataset, b: xr.Dataset) -> None:
    for name, result in (("a", a), ("b", b)):
        if not isinstance(result, xr.Dataset) or "stderr" not in result:
            raise InputError(
                f"compare takes tested results, with `stderr`, and {name} is not one. "
                "Use infer or score_test."
            )
    if a.attrs.get("link") != b.attrs.get("link"):
        raise InputError("The results have different links, so their weights cannot be compared.")


def _n_left_out(result: xr.Dataset, rows: Ints) -> int:
    if "significant" not in result:
        return 0
    found = found_mask(result)
    return int(found.sum() - found[rows].sum())
