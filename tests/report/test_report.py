import os
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

from frw_spark.report.paths import draw
from frw_spark.report.plateaus import plateaus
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


def test_paths_that_meet_are_drawn_once():
    dots = draw({1: ["b", "s"], 2: ["c", "b", "s"], 3: ["d", "x", "s"], 4: [*"0123456789"]}).dots
    assert sorted((dot.name, dot.kind) for dot in dots if dot.name.isalpha()) == [
        ("b", "listed"), ("c", "listed"), ("d", "listed"), ("s", "seed"), ("x", "between")
    ]  # fmt: skip
    assert "… 4 more" in {dot.name for dot in dots}
    assert len({(dot.x, dot.y) for dot in dots}) == len(dots)


@pytest.fixture
def page(frw, write, tmp_path):
    edges = write("e.parquet", [(NAMES[a], NAMES[b], w) for a, b, w in graphs.APPENDIX])
    labels = write("l.parquet", {"node": [NAMES[3]], "label": [HOSTILE]})
    result = frw(
        "propagate", "--edges", edges, "--labels", labels, "--run-date", "2024-03-01"
    ).output
    assert frw("report", result, output=tmp_path / "r.html").code == 0
    return tmp_path / "r.html"


def test_ids_are_text_and_nothing_is_fetched(page, frw, write, tmp_path):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(page.read_text())
    assert set(NAMES) <= set(texts)
    assert not {"script", "img"} & {tag for tag, _ in tags}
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
        browser.get(page.as_uri())
        assert browser.title.startswith("Review queue")
        cells = [cell.text for cell in browser.find_elements("css selector", "td.node")]
        assert sorted(cells) == sorted(NAMES[:3] + NAMES[4:])
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert browser.get_log("browser") == []
        drawings = browser.find_elements("css selector", "figure svg")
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
