from datetime import UTC, datetime

import openpyxl
import pytest

from benu_core._errors import InputError
from benu_core._formats import InputOptions, read_graph, read_updates

WHEN = datetime(2024, 1, 15, 21, 30)
EDGES = [
    ["Transfers, January"],
    [],
    ["Source", "Target", "amount", "time", "ok"],
    [1, 2, 1234.5, WHEN, True],
    [2.0, 3, 7],
]


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "g.xlsx")
        return tmp_path / "g.xlsx"

    return write


def test_a_sheet_is_read_like_any_table(workbook):
    assert read_graph(workbook(edges=EDGES)).edges.to_pydict() == {
        "src": [1, 2],
        "dst": [2, 3],
        "amount": [1234.5, 7],
        "time": [WHEN.replace(tzinfo=UTC), None],
        "ok": [True, None],
    }


def test_several_sheets_need_naming(workbook):
    path = workbook(edges=EDGES, people=[["id", "label"], [1, "a, b"]])
    with pytest.raises(InputError, match=r"'edges', 'people'. Name one with `sheet`"):
        read_graph(path)
    tables = read_graph(path, InputOptions(sheet="Edges", vertices=path, vertex_sheet="people"))
    assert (len(tables.edges), tables.vertices.to_pylist()) == (2, [{"id": 1, "label": "a, b"}])


def test_matrices_and_updates(workbook):
    path = workbook(m=[[None, "a", "b"], ["a", 0, 2], ["b", None, 0]])
    assert read_graph(path).edges.to_pylist() == [{"src": "a", "dst": "b", "weight": 2}]
    path = workbook(u=[["op", "src", "dst"], ["delete", 1, 2]])
    updates = read_updates(path, InputOptions(), id_kind="int", columns={})
    assert updates.rows.to_pylist() == [{"_op": -1, "src": 1, "dst": 2}]


def test_faults_name_their_row(workbook, save):
    path = workbook(edges=[*EDGES, ["#REF!", 1]])
    with pytest.raises(InputError, match="line 6: the source is the spreadsheet error #REF!"):
        read_graph(path)
    with pytest.raises(InputError, match="cut short"):
        read_graph(save(path.read_bytes()[:-30], "cut.xlsx"))
    with pytest.raises(InputError, match="no sheets"):
        read_graph(save("1 2\n"), InputOptions(sheet="edges"))
