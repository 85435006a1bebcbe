import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.estimators.nonlinear.design import targets_in
from hawkesdask.estimators.nonlinear.model import LossOptions, NonlinearModel
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import KernelSet
from hawkesdask.terms.statement import Terms

TRIALS = [(0, 40), (40, 70), (75, 120)]


@pytest.fixture(scope="session")
def network():
    """Node 0 excites 1, 1 inhibits 2, and 3 is alone."""
    edges = [(0, 1, 0.04), (1, 2, -0.06)]
    return hd.network(edges, n_nodes=4, kernel=hd.Exponential(0.05), baseline=1.8, link=hd.Exp())


@pytest.fixture(scope="session")
def events(network):
    return hd.simulate(network, 120, seed=0)


@pytest.fixture(scope="session")
def ticked(network):
    """Touching trials and a gap, on a clock of 10 ms."""
    with pytest.warns(hd.HawkesWarning, match="same time"):
        return hd.simulate(network, 120, seed=0, resolution=0.01).restrict(TRIALS)


@pytest.fixture(scope="session")
def make_target():
    def make(events, kernel, link, weighting="none", position=1, memory=None):
        with Job("test", events, {}, memory=memory) as job:
            options = LossOptions.check(link, weighting, False, None)
            model = NonlinearModel.of(
                job, Terms(KernelSet.resolve(kernel, events.nodes.index), job.feed.clock), options
            )
        return next(targets_in(job.feed, model, {position: np.arange(events.n_nodes)}))

    return make


@pytest.fixture(scope="session")
def tick_design():
    """The design at every tick by plain convolution within each interval, and the counts."""

    def build(events, kernel):
        feed, tick = events.feed(), events.resolution
        offsets, times = feed.trains(np.arange(feed.n_nodes))
        designs, counts = [], []
        for start, stop in feed.intervals:
            edges = np.arange(start, stop + 1) - 0.5
            binned = [np.histogram(train, edges)[0] for train in np.split(times, offsets[1:-1])]
            columns = [np.ones(len(edges) - 1)]
            for label, train in zip(events.nodes.index, binned, strict=True):
                own = kernel[label] if isinstance(kernel, dict) else kernel
                for shape in own.density(tick * np.arange(own.reach / tick + 2)).T:
                    columns.append(np.convolve(train, shape)[: len(train)])
            designs.append(np.column_stack(columns))
            counts.append(np.column_stack(binned))
        return np.concatenate(designs), np.concatenate(counts)

    return build


@pytest.fixture(scope="session")
def coefficients_of():
    def collect(fit, target):
        rows = fit.isel(edge=(fit["target"] == target).values)
        weights = rows["coefficient" if "coefficient" in fit else "weight"].values.ravel()
        return np.r_[fit["baseline"].sel(node=target), weights]

    return collect
