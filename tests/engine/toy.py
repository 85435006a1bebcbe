"""A small method on the engine, whose answers are plain to work out."""

from contextlib import contextmanager

import numpy as np

import hawkesdask as hd
from hawkesdask.engine.progress import listening
from hawkesdask.jobs.running.job import Job

N_NODES = 12


def toy_events(seed=0, labels=None):
    rng = np.random.default_rng(seed)
    labels = np.array([f"n{index:02}" for index in range(N_NODES)] if labels is None else labels)
    return hd.from_arrays(rng.uniform(0, 10, 600), rng.choice(labels, 600), intervals=[(0, 10)])


def toy_pvalue(source, target):
    return ((1 + source + N_NODES * target) / N_NODES**2) ** 3


def count_events(feed, shared, node):
    return {"events": np.diff(feed.trains([node]).offsets).sum()}


def describe_targets(feed, scale, targets):
    target, source = (
        grid.ravel() for grid in np.meshgrid(targets, range(feed.n_nodes), indexing="ij")
    )
    return {
        "source": source,
        "target": target,
        "weight": scale * (source - target),
        "pvalue": toy_pvalue(source, target),
        "kernel": np.stack([source, target], axis=1),
        "node": np.array(targets),
        "baseline": np.diff(feed.trains(targets).offsets),
    }


def toy(events, scale=1.0, **where):
    with Job("toy", events, {"scale": scale}, **where) as job:
        if job.finished:
            return job.result()
        total = job.sum("count", count_events, None, range(events.n_nodes))["events"]
        targets = job.target_blocks(np.ones(events.n_nodes), max_targets=2)
        blocks = job.map("describe", describe_targets, scale, targets)
        return job.finish(blocks, attrs={"total": total}, coords={"lag": [0.1, 0.2]}, fdr=0.05)


class Stopped(BaseException):
    """Stands for whatever ends a run early."""


@contextmanager
def recorded_steps(stop_at=None):
    """The last step of each stage. The run is stopped at `stop_at`, a stage and a count."""
    last = {}

    def record(step):
        last[step.stage] = step
        if (step.stage, step.done) == stop_at:
            raise Stopped

    with listening(record):
        yield last


def stop_midway(events, **options):
    try:
        with recorded_steps(stop_at=("describe", 2)):
            toy(events, **options)
    except Stopped:
        return
    raise AssertionError("the run was not stopped")
