"""Real graphs, against answers from other programs."""

import json

import pytest

import benu_core as benu


def rows(data, section):
    return json.loads((data / "expected.json").read_text())[section]


@pytest.mark.parametrize("name", ["wiki-Vote.txt", "cnr-2000.txt.gz"])
def test_counts(data, name):
    """The other graphs' rows are checked by `python -m benchmarks.counting`."""
    graph = benu.open(data / "graphs" / name)
    cases = [row for row in rows(data, "count") + rows(data, "directed") if row["graph"] == name]
    assert [graph.count(row["pattern"]) for row in cases] == [row["count"] for row in cases] != []


def test_properties(data):
    found = []
    for row in (cases := rows(data, "properties")):
        flag, *values = row["options"]
        options = {flag.removeprefix("--"): values[0] if values else True}
        found.append(benu.open(data / "graphs" / row["graph"], **options).count(row["pattern"]))
    assert found == [row["count"] for row in cases] != []


def test_labelled_protein_queries(data):
    graph, folder = benu.open(data / "graphs/HPRD.graph"), data / "graphs/HPRD-queries"
    answers = dict(line.split(":") for line in (folder / "expected_output.res").read_text().split())
    found = {name: str(graph.count(f"@{folder / name}.graph", embeddings=True)) for name in answers}
    assert found == answers
    assert len(found) == 40
