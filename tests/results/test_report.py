"""The report, as a browser shows it."""

import os
import shutil

import pytest

from hawkesdask.results import report


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ("headless", "no-first-run", "window-size=1200,2400", "remote-debugging-pipe"):
        options.add_argument(f"--{flag}")
    for feature in ("gpu", "quic", "background-networking", "component-update", "sync"):
        options.add_argument(f"--disable-{feature}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def show(browser, tmp_path):
    def open_report(result, **options):
        result.hawkes.report(tmp_path / "report.html", **options)
        browser.get((tmp_path / "report.html").as_uri())
        return browser

    yield open_report
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return [...document.images].every(each => each.naturalWidth)")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(report, "find_spec", lambda name: None)


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
    return page.execute_script(script, selector)


def column(page, number):
    return texts(page, f"#listing tbody tr:not([hidden]) td:nth-child({number})")


def sort(page, name):
    page.find_element("xpath", f"//table[@id='listing']//button[.='{name}']").click()


def test_findings_warnings_settings_and_pictures(stored, show):
    page = show(stored, max_edges=2)
    findings = dict(zip(texts(page, "#findings dt"), texts(page, "#findings dd"), strict=True))
    assert findings == {
        "nodes": "5",
        "nodes with no answer": "1",
        "edges": "3",
        "excitatory": "2",
        "inhibitory": "1",
        "pairs tested": "6",
        "false discovery rate": "5%",
        "spectral radius": "0.36",
    }
    assert texts(page, "#warnings li") == ["Node <b>e</b> is silent."]
    assert stored.attrs["kernel"] in texts(page, "#settings td")
    assert len(texts(page, "figure img")) == 4
    assert column(page, 3) == ["0.4", "-0.2"]
    assert "2 of 3 edges" in texts(page, "body")[0]


def test_sorting_and_filtering(result, show, no_pictures):
    page = show(result.assign(significant=result["significant"] | True))
    sort(page, "weight")
    assert column(page, 3) == ["-0.2", "0.01", "0.05", "0.1", "0.4", "–"]
    sort(page, "weight")
    assert column(page, 3) == ["0.4", "0.1", "0.05", "0.01", "-0.2", "–"]
    sort(page, "pvalue")
    assert column(page, 2) == list("dcbaba")
    sort(page, "source")
    assert column(page, 1) == list("abbbcd")
    page.find_element("id", "filter").send_keys("C")
    assert column(page, 1) == ["b", "c"]
    assert "Install matplotlib" in texts(page, "body")[0]


def test_labels_stay_text(awkward, show):
    title = "</title><script>document.title = 'run'</script>"
    page = show(awkward, title=title)
    labels = awkward["node"].values.tolist()
    assert column(page, 1) == labels[:-1]
    assert column(page, 2)[-1] == "bell\\x07"
    assert page.title == title
    assert len(texts(page, "script")) == 1
    assert texts(page, "td *") == []


def test_a_result_with_no_edges_found(result, show):
    page = show(result.assign(significant=result["significant"] & False))
    assert "No edges were found" in texts(page, "body")[0]


def test_a_result_with_no_edge_dimension_lists_its_nodes(result, show):
    assert column(show(result.drop_dims("edge")), 1) == list("dbcae")
