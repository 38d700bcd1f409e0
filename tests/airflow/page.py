"""Reading the /benu page over HTTP."""

import html
import io
import re
from urllib.parse import urlencode

import pyarrow.parquet as pq

from benu_airflow._page.words import cell


def url(route, run, **query):
    return f"/benu/{route}?{urlencode({'dag_id': run.dag_id, 'run_id': run.run_id} | query)}"


def text(markup):
    return " ".join(
        html.unescape(re.sub(r"<style>.*</script>|<[^>]*>", "", markup, flags=re.S)).split()
    )


def links(markup, label):
    return [html.unescape(href) for href in re.findall(rf'href="([^"]*)"[^>]*>{label}<', markup)]


def overview_row(client, attribute, value):
    """A pipeline's row by its `dag`, or a run's by its `run`."""
    return between(client.fetch("/benu/"), f'<tr data-{attribute}="{value}">', "</tr>")


def between(markup, start, end):
    assert start in markup, text(markup)
    return markup.partition(start)[2].partition(end)[0]


def states(markup):
    return re.findall(r'class="state \w+">([^<]*)', markup)


def shown_rows(client, address):
    """The rows on this page and on all that follow it, each as its cells' texts by column."""
    found = []
    while address:
        markup = client.fetch(address)
        for row in markup.split("<tr>"):
            if cells := re.findall(r'<td data-column="([^"]*)">(.*?)</td>', row, re.S):
                found.append({html.unescape(name): text(value) for name, value in cells})
        address = next(iter(links(markup, "Next")), None)
    return found


def as_shown(table):
    """What the page should show of these rows."""
    words = {1: "appeared", -1: "disappeared"}
    return [
        {name: words[value] if name == "_change" else cell(value) for name, value in row.items()}
        for row in table.select([n for n in table.column_names if n != "_match_id"]).to_pylist()
    ]


def downloaded(client, run, **query):
    return pq.read_table(
        io.BytesIO(client.download(url("download", run, format="parquet", **query)))
    )


def assert_shows(client, run, table, **query):
    """The page and its download both hold exactly these rows."""
    assert table.num_rows
    assert shown_rows(client, url("rows", run, **query)) == as_shown(table)
    assert downloaded(client, run, **query).equals(table)
