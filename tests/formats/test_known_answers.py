"""Small inputs after other tools' bug reports, and real files, through the whole product."""

import json

import pytest

import benu_core as benu


def test_every_case(data, save):
    cases = [json.loads(line) for line in (data / "cases.jsonl").read_text().splitlines()]
    found = {}
    for case in cases:
        path = save(case["graph_text"], f"{case['kind']}/{case['file_name']}")
        try:
            found[case["kind"]] = benu.open(path).count(case["pattern"])
        except benu.BenuError:
            found[case["kind"]] = "error"
    assert len(cases) > 20
    assert found == {case["kind"]: case["expected"] for case in cases}


@pytest.mark.parametrize("folder", ["graphs", "samples"])
def test_every_real_file(data, folder):
    known = json.loads((data / "expected.json").read_text())["files"]
    rows = [row for row in known if row["file"].startswith(folder)]
    found = {}
    for row in rows:
        flags, values = row["options"][::2], row["options"][1::2]
        options = {
            flag.removeprefix("--"): value for flag, value in zip(flags, values, strict=True)
        }
        graph = benu.open(data / row["file"], **options)
        found[row["file"]] = graph.count("triangle"), graph.info()["edges"]
    assert rows
    assert found == {row["file"]: (row["triangles"], row["edges"]) for row in rows}
