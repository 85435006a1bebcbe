"""The work that neighbouring targets share: reading trains, and filtering the same sources."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from hawkesdask.estimators.likelihood.design import LikelihoodDesign
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.reader import BYTES_PER_EVENT
from hawkesdask.jobs.reading.trains import shared_trains
from hawkesdask.numerics.arrays import Ints
from hawkesdask.numerics.moments.decay import ramp
from hawkesdask.numerics.streams.merge import merge_trains


def designs(
    feed: Feed, settings: SetOptions, sources: dict[int, Ints], memory: int
) -> Iterator[LikelihoodDesign]:
    """The design of each target in `sources`, in order. Drop each before asking for the next."""
    for targets, held in shared_trains(feed, sources, _events_that_fit(memory)):
        if held is None:
            yield LikelihoodDesign(feed, settings, targets[0], sources[targets[0]], memory)
        else:
            for _, alike in groupby(targets, key=lambda target: sources[target].tobytes()):
                yield from _with_streams(
                    [
                        LikelihoodDesign(feed, settings, each, sources[each], memory, held)
                        for each in alike
                    ]
                )
            del held


def _events_that_fit(memory: int) -> int:
    return memory // (2 * BYTES_PER_EVENT)


def _with_streams(alike: list[LikelihoodDesign]) -> Iterator[LikelihoodDesign]:
    """Designs with the same sources, which share one stream if the kernel is one exponential."""
    first = alike[0]
    filters = alike[0].settings.terms.filters
    tau = filters.exponentials[0, 0]
    fits = 2 * first.feed.counts[first.sources].sum() <= _events_that_fit(first.memory)
    stream = None
    if len(alike) > 1 and len(filters.exponentials) == 1 and tau > 0 and fits:
        trains = next(first.stretches()).trains
        stream = ramp(*merge_trains(*trains, np.arange(len(first.sources))), tau)
    for design in alike:
        yield replace(design, stream=stream)
