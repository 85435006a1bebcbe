"""The snippets in the pages on kernels, simulation, results and plots, and the example, run."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", ["kernels", "simulation", "results", "plots"])
def test_snippets(page):
    text, names = (ROOT / "docs" / f"{page}.md").read_text("utf-8"), {}
    for snippet in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(snippet, names)
    assert len(names["net"].hawkes.edges()) >= 2


def test_the_picture_of_the_readme(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples" / "network_picture.py"))["main"]("network.png")
    assert pyplot.imread(tmp_path / "network.png").std() > 0.1
    assert int(capsys.readouterr().out.split()[1]) == pytest.approx(30, abs=4)
