"""The /benu page, in Chromium and behind Airflow's login."""

import csv
import json
import time
from urllib.error import HTTPError

import jwt
import pyarrow.parquet as pq
import pytest

from benu_airflow._owners import MARKS, mark_owner
from dev.servers.airflow import Client
from tests.airflow import page
from tests.airflow.support import JWT_SECRET, READING, drop, payments, until

pytestmark = pytest.mark.service

GRAPH = '"><img src=x onerror=alert(1)>'
ODD = "a->b->c, !c->a WHERE a.id <> '</pre></svg><script>alert(2)</script>'"
TRIP = "trip=(a)-[x]->(b)-[y]->(c)-[z]->(a) WHERE x.amount >= 950"
REJECT, ACCOUNT = "<i>soon", "=1+<i>2"
ROUTES = ("run", "rows", "match", "download", "pipeline")


@pytest.fixture(scope="module")
def runs(airflow):
    folder = airflow.folder("page")
    trip = [f"{ACCOUNT},p1,1700003601,950", "p1,q,1700003602,940", f"q,{ACCOUNT},1700003603,930"]
    drop(folder / "drops/1.csv", [*payments(8, 0, 147), *trip, f"p1,p2,{REJECT},5"])
    drop(airflow.folder("hidden") / "drops/1.csv", payments(9, 0))
    shown = airflow.trigger(
        "benu_stream",
        store=folder / f"{GRAPH}.benu",
        source=folder / "drops",
        patterns=[ODD, TRIP, ""],
        input_options=READING,
        out=folder / "out",
    )
    hidden = airflow.trigger("benu_stream_hidden")
    return shown.ends(), hidden.ends()


@pytest.fixture(scope="module")
def guest(airflow):
    return Client(airflow.service, airflow.port, "guest")


@pytest.fixture(scope="module")
def browser(airflow, need, tmp_path_factory):
    from tests.airflow.browser import Browser, is_installed

    need(is_installed(), "needs chromium and chromedriver")
    with Browser(tmp_path_factory.mktemp("chromium")) as chromium:
        chromium.get(f"{airflow.address}/benu")
        chromium.log_in(airflow.password)
        chromium.find("#pipelines")
        yield chromium


@pytest.fixture
def framed(airflow, runs, browser):
    """The overview, reached through Airflow's side bar."""
    browser.get(airflow.address)
    browser.find("a[href$='/plugin/benu']").click()
    browser.enter_frame()
    return browser


def test_an_analyst_goes_from_the_overview_to_a_match(airflow, runs, framed):
    def assert_all_is_text():
        assert not framed.find_all("img, i, body script")
        assert framed.execute_script("return performance.getEntriesByType('resource')") == []

    row = framed.find(f"tr[data-run='{runs[0].run_id}']")
    assert GRAPH in row.text and "1 rejected" in row.text
    assert_all_is_text()

    framed.follow("benu_stream")
    facts = dict(zip(framed.texts("dt"), framed.texts("dd"), strict=True))
    assert [facts[name] for name in ("Step", "Vertices", "Rows")] == ["1", "22", "150"]
    assert framed.texts("h3")[0].startswith(f"{ODD} +{runs[0].output('merge')[0]['appeared']:,} ")
    parts = [len(framed.find_all(f".drawing {part}")) for part in ("circle", ".edge", ".negated")]
    assert parts == [6, 5, 1]
    assert [bar.size["height"] > 50 for bar in framed.find_all("rect.gain, rect.time")] == [
        True
    ] * 3
    framed.find("summary").click()
    assert "Foreach" in framed.find("pre").text
    assert_all_is_text()

    framed.follow("1 rejected")
    assert REJECT in framed.find("td[data-column=reason]").text
    assert_all_is_text()
    framed.find("input[name=vertex][placeholder]").send_keys(f"{ACCOUNT}\n")
    framed.find("td[data-column=step]")
    framed.follow("trip")
    framed.follow("CSV", stays=True)
    (file,) = until(lambda: list(framed.downloads.glob("*.csv")), "the download")
    (saved,) = csv.DictReader(file.read_text().splitlines())
    assert file.name == "benu_stream-trip-step_1-1_i_2.csv"
    assert (saved["a"], saved["x.amount"]) == (f"'{ACCOUNT}", "950")

    framed.follow("Draw")
    assert framed.texts(".match .id") == [ACCOUNT, "p1", "q"]
    assert framed.find("svg.match").size["width"] <= 520
    assert {"amount 950", "2023-11-14", "23:13:21"} <= set(framed.texts(".match .label"))
    assert_all_is_text()

    framed.follow("Open in Airflow", stays=True)
    framed.switch_to.default_content()
    framed.wait(lambda: not framed.find_all("iframe"))
    assert framed.current_url == f"{airflow.address}/dags/benu_stream/runs/{runs[0].run_id}"


def test_the_page_follows_the_dark_switch_and_fits_a_phone(airflow, runs, framed):
    def ground():
        return framed.find("body").value_of_css_property("background-color")

    light = ground()
    framed.execute_script("parent.localStorage.setItem('theme', 'dark')")
    framed.wait(lambda: ground() != light)
    assert ground() == "rgba(12, 17, 27, 1)"
    with framed.narrowed(400):
        for address in ("/benu/", *(page.url(route, runs[0]) for route in ("pipeline", "rows"))):
            framed.get(airflow.address + address)
            assert framed.execute_script("return document.documentElement.scrollWidth") <= 400
        framed.get(f"{airflow.address}/benu/")
        assert framed.find("tr[data-dag=benu_stream_hidden] a").size["height"] < 25


def test_a_tasks_buttons_lead_to_its_plan_and_results(airflow, runs, browser):
    links = airflow.call(f"{runs[0].path}/taskInstances/enumerate/links?map_index=0")["extra_links"]
    browser.get(links["Plan"])
    assert ODD in browser.find(":target").text and "Foreach" in browser.find(":target").text
    browser.get(links["Results"])
    assert "out/step=1/pattern=" in browser.find(":target").text


def test_an_expired_login_leads_to_the_form_and_back(airflow, runs, browser):
    claims = jwt.decode(airflow.token, options={"verify_signature": False})
    expired = jwt.encode(claims | {"exp": int(time.time()) - 600}, JWT_SECRET, "HS512")
    browser.get(f"{airflow.address}/benu/")
    browser.delete_all_cookies()
    browser.add_cookie({"name": "_token", "value": expired})
    browser.get(airflow.address + page.url("rows", runs[0], pattern="trip"))
    browser.log_in(airflow.password)
    assert browser.find("td[data-column=a]").text == ACCOUNT


def test_a_users_own_dag_is_listed_if_it_can_report(airflow):
    assert page.states(page.overview_row(airflow, "dag", "own_load")) == ["No results yet"]
    assert "own_other" not in airflow.fetch("/benu/")


def test_anonymous_requests_get_401(airflow, runs):
    stranger = Client(airflow.service, airflow.port)
    stranger.token = ""
    for path in ("/benu", "/benu/", *(page.url(route, runs[0]) for route in ROUTES)):
        with pytest.raises(HTTPError, match="401"):
            stranger.fetch(path)


def test_a_user_sees_only_the_dags_that_they_may_read(airflow, runs, guest):
    assert {"benu_stream_hidden", "hidden_and_faulty"} <= set(
        page.text(airflow.fetch("/benu")).replace("'", " ").split()
    )
    assert "misspelt" in guest.fetch("/benu") and "hidden" not in page.text(guest.fetch("/benu"))
    for route in ROUTES:
        assert airflow.fetch(page.url(route, runs[1]))
        assert guest.fetch(page.url(route, runs[0], pattern="trip"))
        with pytest.raises(HTTPError, match="403"):
            guest.fetch(page.url(route, runs[1]))


def test_a_download_serves_only_its_own_pipelines_rows(airflow, runs, guest):
    run, out = runs[0], airflow.folder("page") / "out"
    page.assert_shows(guest, run, pq.read_table(out / "step=1/pattern=trip"), pattern="trip")
    with pytest.raises(HTTPError, match="404"):
        page.downloaded(guest, run, pattern="../../../../hidden/out/step=1/pattern=cycle")

    xcom = f"{run.path}/taskInstances/merge/xcomEntries/benu_report"
    report = airflow.call(f"{xcom}?stringify=false")["value"]
    (theirs,) = runs[1].output("step")
    edited = {"out": str(airflow.folder("hidden") / "out"), "patterns": [theirs | {"seconds": 1}]}
    try:
        airflow.call(xcom, {"value": json.dumps(json.loads(report) | edited)}, "PATCH")
        for route in ("rows", "match", "download"):
            with pytest.raises(HTTPError, match="404") as refusal:
                guest.fetch(page.url(route, run))
            assert "bears no mark of this DAG" in refusal.value.read().decode()
        airflow.call(xcom, {"value": json.dumps(json.loads(report) | {"at": "noon"})}, "PATCH")
        assert "benu_stream_hidden" in airflow.fetch("/benu")
    finally:
        airflow.call(xcom, {"value": report}, "PATCH")

    own = set((out / MARKS).iterdir())
    mark_owner(str(out), runs[1].dag_id)
    with pytest.raises(HTTPError, match="403"):
        page.downloaded(guest, run, pattern="trip")
    assert page.downloaded(airflow, run, pattern="trip").num_rows == 1
    (set((out / MARKS).iterdir()) - own).pop().unlink()
