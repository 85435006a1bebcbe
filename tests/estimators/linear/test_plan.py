import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.engine.progress import listening

KERNEL = hd.Exponential(0.01)


@pytest.fixture(scope="module")
def events():
    network = hd.network("independent", n_nodes=600, kernel=KERNEL, rate=2)
    return hd.simulate(network, 20, seed=0).assign(side=np.arange(600) % 3)


@pytest.mark.parametrize("options", [{}, {"within": "side"}, {"candidates": 3, "memory": "2MiB"}])
def test_the_plan_has_the_tasks_that_run(events, options):
    totals = {}
    with listening(lambda step: totals.update({step.stage: step.total})):
        hd.infer(events, KERNEL, null="model", **options)
    planned = hd.plan(events, KERNEL, null="model", **options)["tasks"]
    assert planned["screen"] == totals["screen"]
    assert planned["test"] == pytest.approx(totals["test"], rel=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"level": 2},
        {"within": "area"},
        {"max_lag": 0.1},
        {"drift": 1e-4},
        {"candidates": [(0, "x")]},
    ],
)
def test_the_plan_refuses_in_the_words_of_infer(events, options):
    messages = []
    for function in (hd.infer, hd.plan):
        with pytest.raises(hd.InputError) as caught:
            function(events, KERNEL, **options)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
