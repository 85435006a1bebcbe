"""Whether `calibrate` can say no: its interval beside the true share of false edges.

python -m validation.calibration [--seed N] [TRIAL ...]

Each trial is checked as it is, and with the default test stripped of what guards it from shared
input.
"""

import argparse
import importlib
import sys
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np

import hawkesdask as hd
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from validation.hard_trials import measure, recordings

WEAKENED = replace(THRESHOLDS, crowd_gain=np.inf, company_z=np.inf, most_sources=0, path_gain=0.0)


def with_thresholds(limits):
    """A context in which `infer` uses these."""
    return mock.patch.object(importlib.import_module(hd.infer.__module__), "THRESHOLDS", limits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*")
    parser.add_argument("--seed", type=int, default=11)
    options, known = parser.parse_args(), recordings()
    warnings.simplefilter("ignore", hd.HawkesWarning)
    print("| Trial | Test | Truly false | By `calibrate` | Shared input |\n|---|---|---|---|---|")
    is_met = True
    for name in options.trials or [each for each in ("task", "replay", "swept") if each in known]:
        times, nodes, truth = known[name](options.seed)
        for label, limits in (("As it is", THRESHOLDS), ("Weakened", WEAKENED)):
            with with_thresholds(limits):
                false = measure(times, nodes, truth)[0]
                check = hd.calibrate(hd.from_arrays(times, nodes), rounds=2)
            share, lower, upper = (
                float(check[f"false_discovery_{end}"]) for end in ("proportion", "lower", "upper")
            )
            said = f"{share:.2f} ({lower:.2f} to {upper:.2f})"
            shared = float(check["shared_input_share"])
            print(f"| {name} | {label} | {false:.2f} | {said} | {shared:.2f} |", flush=True)
            is_met &= upper >= false
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
