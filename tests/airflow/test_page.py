"""The /benu page, in Chromium and behind Airflow's login."""

import shutil
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest

from dev.servers.airflow import Client
from tests.airflow.support import READING, drop, payments

pytestmark = pytest.mark.service

GRAPH = '"><img src=x onerror=alert(1)>'
PATTERN = "a->b->c, !c->a WHERE a.id <> '</pre></svg><script>alert(2)</script>'"
REJECT = "<i>soon"


@pytest.fixture(scope="module")
def runs(airflow):
    folder = airflow.folder("page")
    drop(folder / "drops/1.csv", [*payments(8, 0), f"p1,p2,{REJECT},5"])
    drop(airflow.folder("hidden") / "drops/1.csv", payments(9, 0))
    shown = airflow.trigger(
        "benu_stream",
        store=folder / f"{GRAPH}.benu",
        source=folder / "drops",
        patterns=[PATTERN],
        input_options=READING,
        out=folder / "out",
    )
    hidden = airflow.trigger("benu_stream_hidden")
    return shown.ends(), hidden.ends()


@pytest.fixture
def browser(airflow, need, tmp_path):
    from tests.airflow.browser import is_installed, start_chromium

    need(is_installed(), "needs chromium and chromedriver")
    with start_chromium(tmp_path / "profile") as chromium:
        yield chromium


def run_page(run):
    return f"/benu/run?{urlencode({'dag_id': run.dag_id, 'run_id': run.run_id})}"


def test_the_page_shows_a_step_and_keeps_markup_as_text(airflow, runs, browser):
    from tests.airflow.browser import find, open_page

    (answer,) = runs[0].output("merge")
    open_page(browser, airflow.address, airflow.password)
    cards = browser.find_elements("css selector", "section[data-dag=benu_stream]")
    (card,) = (card for card in cards if find(card, "h2").text == GRAPH)

    def all_of(selector):
        return card.find_elements("css selector", selector)

    facts = {term.text: value.text for term, value in zip(all_of("dt"), all_of("dd"), strict=True)}
    assert [facts[name] for name in ("Step", "Vertices", "Rows", "Rejects")] == [
        "1",
        "20",
        "150",
        "1",
    ]
    assert facts["Source lag"].endswith("0 files unread")
    assert facts.keys() >= {"Edges", "Took", "Cache hit rate"}
    assert REJECT in card.text
    assert find(card, "h3").text.startswith(f"{PATTERN} +{answer['appeared']:,} ")
    assert [len(all_of(f".drawing {part}")) for part in ("circle", ".edge", ".negated")] == [
        3,
        2,
        1,
    ]
    assert [bar.size["height"] > 50 for bar in all_of(".chart rect.gain, .chart rect.time")] == [
        True
    ] * 2
    find(card, "summary").click()
    assert "Foreach" in find(card, "pre").text
    assert not browser.find_elements("css selector", "img, script, i")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []

    links = airflow.call(f"{runs[0].path}/taskInstances/enumerate/links?map_index=0")["extra_links"]
    browser.switch_to.default_content()
    browser.get(links["Plan"])
    assert PATTERN in find(browser, ":target").text and "Foreach" in find(browser, ":target").text
    browser.get(links["Results"])
    assert "out/step=1/pattern=" in find(browser, ":target").text
    assert not browser.find_elements("css selector", "img, script, i")


def test_anonymous_requests_get_401(airflow, runs):
    stranger = Client(airflow.service, airflow.port)
    stranger.token = ""
    for path in ("/benu", "/benu/", run_page(runs[0])):
        with pytest.raises(HTTPError, match="401"):
            stranger.fetch(path)


def test_a_user_sees_only_the_dags_that_they_may_read(airflow, runs):
    guest = Client(airflow.service, airflow.port, "guest")
    assert "benu_stream_hidden" in airflow.fetch("/benu")
    assert "Foreach" in airflow.fetch(run_page(runs[1]))
    assert 'data-dag="benu_stream"' in guest.fetch("/benu")
    assert "benu_stream_hidden" not in guest.fetch("/benu")
    with pytest.raises(HTTPError, match="403"):
        guest.fetch(run_page(runs[1]))


def test_a_failed_run_shows_beside_the_last_find(airflow, runs):
    shutil.rmtree(airflow.folder("hidden") / "drops")
    airflow.trigger("benu_stream_hidden").ends("failed")
    row = airflow.fetch("/benu").partition('<tr data-dag="benu_stream_hidden">')[2]
    row = row.partition("</tr>")[0]
    assert "Failing" in row
    assert f"+{runs[1].output('step')[0]['appeared']}" in row
