"""The snippets in the README and the pages run, the examples run, and the pages are complete."""

import importlib
import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import hawkesdask as hd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"```python\n(.*?)```", flags=re.DOTALL)
# A snippet that begins with its path is a file of the package.
MODULE = re.compile(r"# (hawkesdask/\S+\.py)\n")


@pytest.fixture
def add_module(tmp_path, monkeypatch):
    """Adds a file to a layer of the package, for one test and outside the checkout."""
    added = tmp_path / "added"

    def add(path, text):
        (added / path).parent.mkdir(parents=True, exist_ok=True)
        (added / path).write_text(text, "utf-8")
        layer = importlib.import_module(".".join(path.parts[:2]))
        monkeypatch.setattr(
            layer, "__path__", [*layer.__path__, str(added.joinpath(*path.parts[:2]))]
        )
        importlib.invalidate_caches()

    return add


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if SNIPPET.search(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_snippets_run(page, add_module):
    names = {}
    for snippet in SNIPPET.findall(page.read_text("utf-8")):
        if module := MODULE.match(snippet):
            add_module(Path(module[1]), snippet)
        else:
            exec(snippet, names)
    if "net" in names:
        assert len(names["net"].hawkes.edges()) >= 1


def test_links_lead_to_pages_and_headings():
    for page in PAGES:
        for path, heading in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.MULTILINE)
                anchors = [
                    re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
                ]
                assert heading in anchors, f"{page.name} links to {path}#{heading}"


def test_the_reference_has_every_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in hd.__all__ if f"`{name}`" not in reference] == ["__version__"]


def is_drawn(path):
    return pyplot.imread(path).std() > 0.1


def test_the_gallery():
    example("plot_gallery")(n_nodes=40, duration=400)
    assert is_drawn("brain.png") and is_drawn("correlograms.png")


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
def test_the_neuropixels_example(data):
    edges = example("neuropixels")(data / "steinmetz").hawkes.edges()
    assert is_drawn("neuropixels.png")
    assert "Steinmetz" in Path("neuropixels.html").read_text("utf-8")
    # Synapses act within a few milliseconds, and most are excitatory.
    assert edges["delay"].median() < 0.005 and edges["weight"].median() > 0


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
def test_the_imaging_example(data):
    groups, flow, lift = example("imaging")(data / "imaging_v1" / "spontaneous.mat", n_nodes=3000)
    assert is_drawn("imaging.png")
    assert groups.sizes["group"] == flow.sizes["node"] > 3 and lift > 2


def test_the_demo():
    found, true = example("quickstart")(n_nodes=20, duration=200)
    assert len(true) >= 55 and len(found) - len(true) <= 8


def test_the_olfactory_example(data):
    rates, nets, changes = example("olfactory")(data / "olfactory")
    assert rates.sel(intensity=50) > 2 * rates.sel(intensity=0)
    assert changes.sizes["condition"] == 8 and changes["significant"].mean() < 0.05
    # In wide bins this laser gives more decoys than edges, so those bins must not be chosen.
    default = nets["The default, given the laser"]
    assert default.attrs["cell"] < 0.002 and "copies" not in default.attrs["warnings"]


def test_the_task_example(data):
    evoked, changes = example("task")(data / "steinmetz", nodes=list(range(130, 230)))
    assert is_drawn("task.png") and evoked.sizes["contrast_right"] == 4
    assert changes["condition"].values.tolist() == ["before", "task"] and changes.sizes["edge"] > 9


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
def test_the_what_if_example(data):
    gain, changes, flow = example("what_if")(data / "steinmetz", list(range(0, 371, 12)), 30)
    assert (
        gain > 0.2 and (changes.loc["VISp"] == 0).all() and (changes.drop("VISp") > 0.3).all().all()
    )
    assert "VISp" in flow["node"]
