import os
import shutil
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from frw_spark.report.drawings import draw_paths, layout
from frw_spark.report.plateaus import leading_jumps, plateaus
from tests import graphs

HOSTILE = "<script>document.title='owned'</script>"
NAMES = ["贾宝玉", HOSTILE, '"><img src=x>', "$x^$ {{7*7}}", "Zoë"]


def two_communities(seed):
    rng = np.random.default_rng(seed)
    pairs = [(a, b) for a in range(100) for b in range(a)]
    return [(a, b, 1.0) for a, b in pairs if rng.random() < (0.3 if a // 50 == b // 50 else 0.01)]


@pytest.mark.parametrize("walk", ["frustrated", "simple"])
def test_the_plateaus_recover_two_communities(frw, write, tmp_path, walk):
    edges = write("e.parquet", two_communities(0))
    ran = frw("rank", "--edges", edges, "--target", 0, "--top-k", 49, "--walk", walk)
    assert plateaus(ran.manifest["profiles"][0]["times"]) == [(0, 49), (49, 99)]
    assert {row["node"] for row in ran.rows} == set(range(1, 50))
    assert frw("report", ran.output, output=tmp_path / "r.html").code == 0
    assert "Its 2 plateaus" in (tmp_path / "r.html").read_text()


def test_a_smooth_curve_with_outliers_is_one_plateau():
    assert plateaus([*np.sort(np.random.default_rng(0).lognormal(size=200)), 1e4, 1e5]) == [
        (0, 202)
    ]


@pytest.mark.parametrize(
    ("times", "reached", "jumps"),
    [
        ([*range(20, 32), *range(310, 1400)], 10**6, {12: 10}),
        ([*range(20, 32), 150, *range(310, 1400)], 10**6, {12: 10}),
        ([1, 1, 1, 5, 5, 5, *range(50, 90)], 46, {3: 5, 6: 10}),
        ([1, *range(50, 90), 10**4, 10**5], 43, {}),
    ],
)
def test_a_small_group_at_the_start_stands_apart(times, reached, jumps):
    assert leading_jumps(times, reached) == jumps


@pytest.mark.parametrize("size", [2, 6, 20, 50])
@pytest.mark.parametrize("shape", ["cycle", "clique", "star", "no edges"])
def test_the_nodes_of_a_case_do_not_cover_each_other(shape, size):
    edges = {
        "cycle": [(k, (k + 1) % size) for k in range(size)],
        "clique": [(a, b) for a in range(size) for b in range(a)],
        "star": [(0, k) for k in range(1, size)],
    }.get(shape, [])
    assert pdist(layout(size, edges)).min() > 0.3


def test_paths_that_meet_are_drawn_once():
    dots = draw_paths(
        {1: ["b", "s"], 2: ["c", "b", "s"], 3: ["d", "x", "s"], 4: [*"0123456789"]}
    ).dots
    assert sorted((dot.name, dot.kind) for dot in dots if dot.name.isalpha()) == [
        ("b", "listed"), ("c", "listed"), ("d", "listed"), ("s", "seed"), ("x", "between")
    ]  # fmt: skip
    assert "… 4 more" in {dot.name for dot in dots}
    assert len({(dot.x, dot.y) for dot in dots}) == len(dots)


@pytest.fixture
def page(frw, write, tmp_path):
    """Nodes 0 to 2 are a ring. Of the 1,100 others, those of low number are nearer."""
    rows = [(NAMES[a], NAMES[b], 900.0 if b < 3 else 1.0) for a, b, _ in graphs.APPENDIX]
    rows += [(NAMES[3], f"n{k}", 1 / (k + 2)) for k in range(1100)]
    labels = write("l.parquet", {"node": [NAMES[0]], "label": [HOSTILE]})
    before = {"label": [HOSTILE] * 3, "node": [NAMES[1], NAMES[2], "n5"], "rank": [1, 90, 3]}
    flags = ["--labels", labels, "--cases", "--previous", write("p.parquet", before)]
    ran = frw("propagate", "--edges", write("e.parquet", rows), *flags, "--run-date", "2024-03-01")
    assert frw("report", ran.output, output=tmp_path / "r.html").code == 0
    return tmp_path / "r.html"


def test_ids_are_text_and_nothing_is_fetched(page, frw, write, tmp_path):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(page.read_text())
    assert set(NAMES[1:]) <= set(texts)
    assert [tag for tag, _ in tags if tag in ("script", "img")] == ["script"]
    assert "The 2 nearest stand apart" in "".join(texts)
    assert "No jump parts" not in "".join(texts)
    links = [v for _, pairs in tags for k, v in pairs.items() if k.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)

    for output in (write("notes.html", "mine"), tmp_path / "out" / "r.html"):
        assert frw("report", tmp_path / "out", output=output).code == 2
    assert "is not a result" in frw("report", tmp_path, output=tmp_path.parent / "x.html").err


@pytest.mark.slow
def test_the_page_in_a_browser(page):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or pytest.fail("install chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    for flag in ("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", *quiet):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    service = webdriver.ChromeService(
        shutil.which("chromedriver") or pytest.fail("install chromedriver")
    )
    with webdriver.Chrome(options, service) as browser:
        browser.set_window_size(1400, 900)
        browser.get(page.as_uri())
        assert browser.title.startswith("Review queue")

        def visible(selector):
            script = "return [...document.querySelectorAll(arguments[0])]"
            script += ".filter(each => each.checkVisibility()).map(each => each.textContent)"
            return browser.execute_script(script, selector)

        find = partial(browser.find_element, "css selector")
        assert (len(visible(".node")), visible(".node")[:4]) == (1000, NAMES[1:])
        assert find("table").location["y"] < 300 < find(".plot").location["y"]
        assert "997 new and 1 risen" in find(".notes").text
        assert visible("#case-1-1 .amount") == ["900"] * 3
        assert visible("#case-1-1 g:has(.seed) text") == [NAMES[0]]

        find("input").send_keys("<SCRIPT>")
        assert (visible(".node"), find("output").text) == ([HOSTILE], "1 of 1,000 rows")
        assert len(visible(".case")) == 1
        find("input").send_keys("\b" * 8)
        find("option[value=rose]").click()
        assert visible(".node") == [NAMES[2]]
        find("option[value='']").click()
        find("th button").click()
        assert visible("td:first-child")[:2] == ["1000", "999"]
        find("th:nth-child(2) button").click()
        assert visible(".node")[:4] == ["n5", HOSTILE, NAMES[2], NAMES[3]]
        find("tbody tr .node").click()
        assert "n5" in find(".case.chosen").text
        assert abs(find(".case.chosen").location["y"] - find(".cases").location["y"]) < 5

        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert browser.get_log("browser") == []
        drawings = browser.find_elements("css selector", ".plot svg, #case-1-1 svg")
        assert len(drawings) >= 3
        assert all(drawing.size["height"] > 50 for drawing in drawings)
        # Characters that no font has all draw as the same box.
        draw_character = (
            "const canvas = document.createElement('canvas'), pen = canvas.getContext('2d');"
            "pen.font = '40px ' + getComputedStyle(document.body).fontFamily;"
            "pen.fillText(arguments[0], 0, 50); return canvas.toDataURL()"
        )
        assert (
            len({browser.execute_script(draw_character, character) for character in NAMES[0]}) == 3
        )
