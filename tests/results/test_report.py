"""The report, as a browser shows it."""

import html
import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.results.page import pictures


def chromium(webdriver, downloads):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": downloads})
    for flag in ("headless", "no-first-run", "remote-debugging-pipe"):
        options.add_argument(f"--{flag}")
    for feature in ("gpu", "quic", "background-networking", "component-update", "sync"):
        options.add_argument(f"--disable-{feature}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def firefox(webdriver, downloads):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    driver = shutil.which("geckodriver")
    if not (program and driver):
        pytest.skip("firefox and geckodriver are not on PATH")
    options = webdriver.FirefoxOptions()
    options.binary_location = os.path.realpath(program)
    options.add_argument("-headless")
    options.set_preference("browser.download.folderList", 2)
    options.set_preference("browser.download.dir", downloads)
    options.set_preference("browser.download.alwaysOpenPanel", False)
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


@pytest.fixture(scope="module", params=[chromium, firefox])
def browser(request, tmp_path_factory):
    downloads = tmp_path_factory.mktemp("downloads")
    with request.param(pytest.importorskip("selenium.webdriver"), str(downloads)) as session:
        session.downloads = downloads
        session.set_window_size(1400, 2400)
        yield session


@pytest.fixture
def show(browser, tmp_path):
    def open_report(result, **options):
        result.hawkes.report(tmp_path / "report.html", overwrite=True, **options)
        browser.get("about:blank")
        browser.get((tmp_path / "report.html").as_uri())
        return browser

    yield open_report
    browser.execute_script("localStorage.clear()")
    assert browser.name == "firefox" or browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return [...document.images].every(each => each.naturalWidth)")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "find_spec", lambda name: None)


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
    return page.execute_script(script, selector)


def column(page, number):
    return texts(page, f"#listing tbody tr:not([hidden]) td:nth-child({number})")


def sort(page, name):
    page.find_element("xpath", f"//table[@id='listing']//button[.='{name}']").click()


def press(page, *keys):
    from selenium.webdriver import ActionChains, Keys

    ActionChains(page).send_keys(*(getattr(Keys, key, key) for key in keys)).perform()


def pick(page, menu, text):
    from selenium.webdriver.support.select import Select

    Select(page.find_element("id", menu)).select_by_visible_text(text)


def pairs(page):
    return list(map(str.__add__, column(page, 1), column(page, 2)))


def chosen(page):
    return "".join(texts(page, "#detail h2 button"))


def readout(page, chart, share):
    """What a chart says when the pointer is this share of the way along its axis."""
    script = """
        const svg = document.querySelector(arguments[0] + " svg");
        const bins = svg.querySelector(".grid").getBoundingClientRect();
        const clientX = bins.left + arguments[1] * bins.width;
        svg.dispatchEvent(new PointerEvent("pointermove", {clientX}));
        return svg.querySelector(".readout").textContent;
    """
    return page.execute_script(script, chart, share)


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
    assert len(texts(page, "figure img")) == 5
    assert column(page, 3) == ["0.4", "-0.2"]
    listed, missing = texts(page, ".remark")[:2]
    assert "2 of 3 edges" in listed
    assert "holds no correlograms" in missing and "events=" in missing


def test_sorting_and_filtering(result, show, no_pictures):
    page = show(result.assign(significant=result["significant"] | True))
    sort(page, "weight")
    assert column(page, 3) == ["-0.2", "0.01", "0.05", "0.1", "0.4", "–"]
    sort(page, "weight")
    assert column(page, 3) == ["0.4", "0.1", "0.05", "0.01", "-0.2", "–"]
    sort(page, "qvalue")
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
    assert len(texts(page, "script")) == 2
    for source in labels[:-1]:
        assert texts(page, "#detail h2 .source") == [source]
        press(page, "ARROW_DOWN")
    assert texts(page, "td img, #detail img, option *, button *") == []


def test_a_result_with_no_edges_found(result, show, no_pictures):
    page = show(result.assign(significant=result["significant"] & False))
    assert "No edges were found" in texts(page, "body")[0]


def test_a_result_with_no_edge_dimension_lists_its_nodes(result, show, no_pictures):
    assert column(show(result.drop_dims("edge")), 1) == list("dbcae")


def test_arrow_keys_step_through_the_evidence(evidenced, show, no_pictures):
    page = show(evidenced)
    assert pairs(page) == ["bd", "bc", "db"]
    page.get(page.current_url + "#flag=(all)")
    until(page, lambda: pairs(page) == ["bd", "bc", "db", "ba"])
    assert readout(page, "#correlogram", 7.5 / 11) == "2 ms: 71 seen, 31 expected"
    assert readout(page, "#correlogram", 0.01) == "-5 ms: 32 seen, 31 expected"
    assert readout(page, ".autocorrelogram", 0.01) == "-3 ms: 4 Hz"
    assert readout(page, "#rates", 0.9) == "from 50 s: 1 and 0.5 Hz"
    assert len(texts(page, "#correlogram .fitted.excitatory, #correlogram .background")) == 2
    for _ in range(2):
        press(page, "ARROW_DOWN")
    assert chosen(page) == "db"
    assert readout(page, "#correlogram", 7.5 / 11) == "4 ms: 42 seen, 32 expected"
    for _ in range(2):
        press(page, "ARROW_RIGHT")
    assert chosen(page) == "ba"
    assert "fire together around lag zero" in texts(page, "#verdict")[0]
    press(page, "ARROW_UP")
    assert texts(page, "#verdict") == [
        "excitatory, weight 0.1 (95% interval 0.07 to 0.13), delay 4 ms, qvalue 6.7e-8"
    ]


def test_a_node_shows_its_sources_and_targets(evidenced, show, no_pictures):
    page = show(evidenced)
    page.find_element("css selector", "#detail h2 .source").click()
    assert texts(page, "#sources td") == ["d", "V2", "0.1"]
    assert texts(page, "#targets td") == ["d", "V2", "0.4", "c", "V2", "-0.2"]
    page.find_element("css selector", "#targets .inhibitory button").click()
    assert chosen(page) == "bc"
    page.find_element("id", "filter").send_keys("e")
    press(page, "ENTER")
    assert texts(page, "#detail h3")[-2:] == ["0 sources", "0 targets"]


def test_filters_by_sign_region_delay_and_flag(evidenced, show, no_pictures):
    page = show(evidenced)
    pick(page, "sign", "excitatory")
    assert pairs(page) == ["bd", "db"]
    pick(page, "source-region", "from V1")
    assert pairs(page) == ["bd"]
    page.find_element("css selector", "#flags button").click()
    assert (pairs(page), chosen(page)) == (["ba"], "ba")
    page = show(evidenced)
    page.find_element("id", "min-delay").send_keys("3")
    assert pairs(page) == ["bc", "db"]
    page.find_element("id", "max-delay").send_keys("3")
    assert pairs(page) == ["bc"]
    pick(page, "target-region", "to V1")
    assert (pairs(page), texts(page, "#detail")) == ([], ["No edge passes these filters."])


def test_the_keys_cross_pages_and_events_give_correlograms(show, no_pictures):
    network = hd.network("chain", n_nodes=53, weight=0.3, kernel=hd.Exponential(0.01), rate=5)
    events = hd.simulate(network, 20, seed=0)
    page = show(network, events=events)
    page.find_element("css selector", "#listing tbody tr:last-child svg").click()
    press(page, "ARROW_DOWN")
    assert (chosen(page), texts(page, "#shown")) == ("5051", ["51–52 of 52"])
    counts = network.hawkes.correlograms([(50, 51)], events=events)["correlogram"]
    assert f": {counts.sel(bin=1).item():.0f} seen" in readout(page, "#correlogram", 41.5 / 81)
    assert "counted from the events" in texts(page, ".remark")[0]


def test_it_opens_with_choices_doubts_and_the_calibration(evidenced, show, no_pictures):
    shares = {"proportion": 0.2, "lower": 0.11, "upper": 0.3}
    calibration = xr.Dataset(
        {f"false_discovery_{name}": share for name, share in shares.items()}
        | {f"recall{end}": ("planted_weight", [0.5]) for end in ("", "_lower", "_upper")},
        {"planted_weight": [0.02]},
    )
    page = show(evidenced.assign_attrs(decoy_edges=8.6), calibration=calibration)
    assert texts(page, "#headline") == ["3 edges among 5 nodes, at a false discovery rate of 5%."]
    assert texts(page, "#choices li") == ["Lags up to <i>5 ms</i> were searched."]
    assert "20% of those found were false (11% to 30%)" in texts(page, "#calibration")[0]
    assert texts(page, "#recalls td") == ["0.02", "50%", "50% to 50%"]
    assert "above the stated 5%" in texts(page, "#warnings li")[1]
    assert "about 9 edges" not in texts(page, "#checks")[0]
    page = show(evidenced.assign_attrs(decoy_edges=8.6))
    assert "about 9 edges, against the 3 here" in texts(page, "#checks > li")[0]


def test_a_large_result_makes_a_page_under_20_mb(evidenced, tmp_path, no_pictures):
    size = 100_000
    labels = [f"mouse7_probe{each // 400}_unit{each}" for each in range(size)]
    network = hd.network(
        "random", nodes=labels, sources=6, weight=0.1, kernel=hd.Exponential(1), rate=1
    )
    curves = {
        name: (each.dims, np.broadcast_to(1.0, (network.sizes[each.dims[0]], 201)))
        for name, each in evidenced.items()
        if each.ndim == 2
    }
    network = network.assign(**curves, bin_width=network["weight"]).drop_vars("baseline")
    network.assign_coords(bin=np.arange(-100, 101)).hawkes.report(tmp_path / "large.html")
    assert (tmp_path / "large.html").stat().st_size < 18e6  # pictures take up to 2 MB more


def test_bad_arguments_leave_no_file(result, tmp_path):
    for options in ({"events": "spikes.csv"}, {"calibration": result}, {"max_edges": 0}):
        with pytest.raises(hd.InputError, match=next(iter(options))):
            result.hawkes.report(tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("by_source", "n_warnings"), [(True, 0), (False, 1)])
def test_signs_that_mix_within_sources_look_wrong(by_source, n_warnings, show, no_pictures):
    by_row = np.outer([0.01, -0.01] * 5, np.ones(10))
    weights = by_row if by_source else by_row.T
    page = show(hd.network(weights, rows="source", kernel=hd.Exponential(1), baseline=1))
    assert len(texts(page, "#warnings li")) == n_warnings
    assert "usual sign" in texts(page, ".summary")[0]


def test_the_same_result_gives_the_same_bytes(evidenced, tmp_path):
    evidenced = evidenced.drop_vars(["pvalue", "ci_lower", "region", "delay", "depth_um"])
    for name in "ab":
        evidenced.hawkes.report(tmp_path / f"{name}.html")
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_a_rare_flag_is_listed_beside_a_common_one(evidenced, show, no_pictures):
    flags = np.array(["", *["synchrony"] * 4, "indirect", ""], dtype=object)
    result = evidenced.assign(flag=("edge", flags), significant=evidenced["significant"] & False)
    page = show(result, max_edges=2)
    assert "Choose “flagged only”" in texts(page, "#detail")[0]
    pick(page, "flag", "flagged only")
    assert pairs(page) == ["bd", "ba"]


def test_an_edges_course_over_the_conditions(show):
    def recording(weight):
        truth = hd.network(
            [("a", "b", weight)], kernel=hd.Exponential(0.002, delay=0.001), baseline=9
        )
        return hd.simulate(truth, 100, seed=0)

    events = hd.concat([recording(0.5), recording(0.1)])
    halves = {"start": [0, 101], "stop": [100, 201], "condition": ["<b>awake", "asleep"]}
    changes = hd.by_condition(events, hd.infer(events), halves)
    page, row = show(changes), changes.sel(edge="a->b", condition="asleep")
    assert texts(page, "#headline")[0].startswith("1 changed edge")
    assert texts(page, "#verdict strong") == ["fell"] and "<b>awake" in texts(page, "#course text")
    numbers = (f"{row[name].item():.3g}" for name in ("weight", "ci_lower", "ci_upper"))
    assert readout(page, "#course", 0.75) == "asleep: {} ({} to {})".format(*numbers)


def exported(page):
    for old in page.downloads.iterdir():
        old.unlink()
    page.find_element("id", "export").click()
    return until(page, lambda: [p for p in page.downloads.glob("*.csv") if p.stat().st_size])[0]


def until(page, holds):
    from selenium.webdriver.support.wait import WebDriverWait

    return WebDriverWait(page, 30, 0.05).until(lambda _: holds())


def test_marks_outlast_a_reload_and_come_back_as_a_table(evidenced, show, no_pictures):
    page, note = show(evidenced), '=1+1, "<b>ü</b>" a r u'
    press(page, "r", "n", note, "ENTER", "ARROW_DOWN", "u", "ARROW_DOWN", "a", "a")
    pick(page, "flag", "edges and flagged")
    sort(page, "weight")
    page.find_element("xpath", "//tr[@class='flagged']/td[3]").click()
    press(page, "a")
    page.refresh()
    assert (pairs(page), chosen(page)) == (["bc", "ba", "db", "bd"], "ba")
    assert column(page, 4) == ["unsure", "accepted", "", "rejected ✎"]
    file = exported(page)
    assert "\"'=1+1" in file.read_text("utf-8")
    curated = evidenced.hawkes.curate(file)
    assert curated["curation_note"].sel(edge="b->d") == note
    edges = curated.hawkes.edges()
    assert (edges["source"] + edges["target"]).tolist() == ["db", "bc", "ba"]

    page = show(evidenced.assign_attrs(fingerprint="another"))
    assert set(column(page, 4)) == {""}
    show(evidenced).execute_script("localStorage.clear()")
    page = show(curated)
    assert page.find_element("id", "note").get_property("value") == note
    press(page, "r")
    assert len(curated.hawkes.curate(exported(page)).hawkes.edges()) == 4


def test_awkward_labels_survive_marks_and_links(awkward, show, no_pictures):
    page, links = show(awkward), {}
    for _ in range(awkward.sizes["edge"]):
        links[page.find_element("id", "link").get_property("href")] = chosen(page)
        press(page, "u", "ARROW_DOWN")
    assert (awkward.hawkes.curate(exported(page))["curation"] == "unsure").all()
    assert len(links) == awkward.sizes["edge"]
    for link, pair in links.items():
        page.get(link)
        until(page, lambda pair=pair: chosen(page) == pair)


def test_a_small_window_pages_scrolls_and_shows_the_interval(show, no_pictures, browser):
    network = hd.network("chain", n_nodes=120, weight=0.3, kernel=hd.Exponential(0.01), rate=5)
    network = network.assign(ci_lower=network["weight"] - 0.1, ci_upper=network["weight"] + 0.1)
    browser.set_window_size(1024, 700)
    try:
        page = show(network.assign_attrs(choices=json.dumps(["Something to read."] * 30)))
        press(page, "ARROW_DOWN")
        assert 0 < until(page, lambda: page.execute_script("return scrollY")) < 150
        assert chosen(page) == "01"
        page.find_element("id", "next").click()
        press(page, "ARROW_DOWN")
        assert (chosen(page), texts(page, "#shown")) == ("5152", ["51–100 of 119"])
        assert "interval 0.2 to 0.4" in texts(page, "#verdict")[0]
        box = "document.getElementById('verdict').getBoundingClientRect()"
        assert page.execute_script(f"return {box}.top > 0 && {box}.bottom < innerHeight")
        page.find_element("id", "filter").send_keys("11")
        assert pairs(page) == ["1011", "1112"]
    finally:
        browser.set_window_size(1400, 2400)


def test_a_part_is_named_and_a_doubt_is_on_its_edge(evidenced, show, no_pictures):
    result = evidenced.assign(overlap=("node", [0.2, 0.2, 0.5, 0, 0.5]))
    page = show(result.assign_attrs(decoy_edges=9).hawkes.sel(node=["b", "c", "d"]))
    assert texts(page, "#headline")[0].startswith("Part of a result for 5 nodes: 3 edges among 3")
    assert "about 9 edges" not in texts(page, "#checks")[0]
    assert texts(page, "#whole li") == ["Node <b>e</b> is silent."]
    assert texts(page, "#warnings li")[0].startswith("In 2 edges of this part")
    assert "share 20%" in texts(page, "#doubt")[0]
    press(page, "ARROW_DOWN")
    assert (chosen(page), texts(page, "#doubt")) == ("bc", [])


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.parametrize("given", [{}, {"kernel": hd.Exponential(0.005), "history": True}])
def test_only_its_own_calibration_is_shown(given, tmp_path, no_pictures):
    network = hd.network("chain", n_nodes=12, weight=0.3, kernel=hd.Exponential(0.005), rate=5)
    hd.simulate(network, 40, seed=0).to_dataframe().to_csv(tmp_path / "mouse7.csv", index=False)
    events, page = hd.read(tmp_path / "mouse7.csv", out=tmp_path / "e.zarr"), tmp_path / "a.html"
    check = hd.calibrate(events, rounds=1, seed=3, **given)
    for result, options in ((hd.infer(events, **given), {"calibration": check}), (check, {})):
        result.hawkes.report(page, overwrite=True, **options)
        header = html.unescape(page.read_text("utf-8").partition("</header>")[0])
        assert check.attrs["verdict"] in header and "Recording: mouse7.csv" in header
        assert "Expect up to" not in header
    with pytest.raises(hd.InputError, match=r"fdr= was 0\.05 for it but 0\.1"):
        hd.infer(events, fdr=0.1, **given).hawkes.report(tmp_path / "b.html", calibration=check)
    with pytest.raises(hd.InputError, match="another recording"):
        other = hd.infer(events.sel(time=slice(0, 30)), **given)
        other.hawkes.report(tmp_path / "b.html", calibration=check)
