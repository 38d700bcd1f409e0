import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benu_core._errors import InputError
from benu_core._formats import InputOptions, iter_updates, parse_update_lines, read_updates

BARE = {"id_kind": "int", "columns": {}}
WEIGHTED = {"id_kind": "int", "columns": {"w": "float"}}
TIMED = {"id_kind": "int", "columns": {"time": "time"}}
PLAIN = InputOptions()


def tuples(updates):
    return [tuple(row.values()) for row in updates.rows.to_pylist()]


@pytest.mark.parametrize(
    "content",
    [
        "+ 1 -2\n- 3 4\n",
        "1 -2\n# why\n-\t3 4",
        "My updates\n\n+ 1 -2\n- 3 4\n",
        "+,1,-2\r\n-,3,4\r\n",
        "1 -2 1\n3 4 -1\n",
        "src dst\n+ 1 -2\n- 3 4\n",
        "Target;OP;Source\n-2;Insert;1\n4;DELETE;3\n",
        "op,src,dst\n1,1,-2\n-1,3,4\n",
        '{"src": 1, "dst": -2}\n{"op": "-", "source": "3", "target": 4}\n',
    ],
)
def test_spellings_of_an_insert_and_a_delete(save, content):
    assert tuples(read_updates(save(content), PLAIN, **BARE)) == [(1, 1, -2), (-1, 3, 4)]


def test_other_sources_of_updates(save):
    wanted = [(1, 1, 2), (-1, 3, 4)]
    table = pa.table({"op": [1, -1], "src": [1, 3], "dst": [2, 4]})
    for source in ([(1, 2), ("-", 3, 4)], table, save("e 1 2\n-e 3 4\n")):
        assert tuples(read_updates(source, PLAIN, **BARE)) == wanted


@pytest.mark.parametrize(
    ("content", "options", "wanted"),
    [
        ("1 2 -1\n", {}, [(-1, 1, 2, None)]),
        ("1 2 -1\n", {"columns": "src,dst,w"}, [(1, 1, 2, -1.0)]),
        ("src,dst,W\n1,2,-1\n", {}, [(1, 1, 2, -1.0)]),
        ("1 2 5\n- 1 2\n- 1 2 0.5\n", {}, [(1, 1, 2, 5.0), (-1, 1, 2, None), (-1, 1, 2, 0.5)]),
        ("1 2\n", {"source": "payer", "target": "payee"}, [(1, 1, 2, None)]),
        ("+ 1 2 5\n+ 1 2 0\n- 1 2\n", {"edges": "w > 1"}, [(1, 1, 2, 5.0), (-1, 1, 2, None)]),
        ("src,dst,memo\n1,2,x\n", {"ignore": "memo"}, [(1, 1, 2, None)]),
    ],
)
def test_attributes_take_the_stores_kinds(save, content, options, wanted):
    assert tuples(read_updates(save(content), InputOptions(**options), **WEIGHTED)) == wanted


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n07 3\n", "line 2: the source '07'"),
        ("oops\n1 2\n", "line 1"),
        ("+ 1 2\n- 3\n", "line 2"),
        ("+ 1 2\n+3 4 5\n", "line 2"),
        ("1 2 1\n1 2 -1\n1 2 0\n", "line 3: the operation '0'"),
        ("1 2 x\n", "line 1: w must be a number"),
        ("src,dst,memo\n1,2,x\n", "no attribute 'memo'"),
    ],
)
def test_one_malformed_row_refuses_the_batch(save, content, message):
    with pytest.raises(InputError, match=message):
        read_updates(save(content), PLAIN, **WEIGHTED)


def test_a_tolerant_reader_keeps_bad_rows_with_their_reasons(save):
    content = b'op,src,dst,w\n+,1,2,1\n?,1,2,1\n+,x,2,1\n+,1\n+,1,2,z\n+,"1,2\n+,\xff,2,1\n-,5,6,\n'
    updates = read_updates(save(content), InputOptions(encoding="utf-8"), tolerant=True, **WEIGHTED)
    assert tuples(updates) == [(1, 1, 2, 1.0), (-1, 5, 6, None)]
    assert (updates.lines.tolist(), updates.end, updates.text(1)) == ([2, 9], 9, "-,5,6,")
    lines = content.decode(errors="replace").split("\n")
    assert [(r.line, r.text) for r in updates.rejects] == [(n, lines[n - 1]) for n in range(3, 9)]


@pytest.mark.parametrize("form", ["txt", "jsonl", "parquet"])
@pytest.mark.usefixtures("small_blocks")
def test_reading_resumes_after_any_row(save, form):
    pairs = [(i, i + 1) for i in range(40)]
    line = '{{"src": {}, "dst": {}}}\n' if form == "jsonl" else "{} {}\n\n"
    path = save("".join(line.format(*pair) for pair in pairs), f"u.{form}")
    if form == "parquet":
        pq.write_table(
            pa.table(list(zip(*pairs, strict=True)), ["src", "dst"]), path, row_group_size=7
        )
    positions = [0, *read_updates(path, PLAIN, **BARE).lines.tolist()]
    for done in (0, 1, 7, 22, 40):
        blocks = list(iter_updates(path, PLAIN, after=positions[done], **BARE))
        assert [row[1:] for block in blocks for row in tuples(block)] == pairs[done:]
        assert blocks[-1].end >= positions[-1]


def test_a_half_written_line_waits(save):
    (block,) = iter_updates(save("1 2\n3 4"), PLAIN, growing=True, **BARE)
    assert (tuples(block), block.end) == ([(1, 1, 2)], 1)


def test_each_message_stands_alone():
    good = [b'{"from": 1, "to": 2, "w": 3}', b"- 1 2", b"3,4,0.5", b"+\t5\t6\n", b"7 8 -1"]
    bad = [None, b"\xff", b'{"a": 1}', b"{", b"1 2\n3 4", b'"1 2', b"src,dst", b"x y", b"1 2 3 4"]
    updates = parse_update_lines([*bad, *good, *bad], PLAIN, **WEIGHTED)
    wanted = [(1, 1, 2, 3.0), (-1, 1, 2, None), (1, 3, 4, 0.5), (1, 5, 6, None), (1, 7, 8, -1.0)]
    assert (tuples(updates), updates.lines.tolist()) == (wanted, [10, 11, 12, 13, 14])
    assert [reject.line for reject in updates.rejects] == [*range(1, 10), *range(15, 24)]
    assert tuples(parse_update_lines([b"7 8 -1", b"1 2"], PLAIN, **BARE)) == [(-1, 7, 8), (1, 1, 2)]


def test_reading_never_imports_pandas(save):
    code = (
        "import sys; from benu_core._formats import *; "
        "read_updates(sys.argv[1], InputOptions(), id_kind='int', columns={}); "
        "read_graph(sys.argv[2], InputOptions(edges='w > 1')); sys.exit('pandas' in sys.modules)"
    )
    files = save("+ 1 2\n3 4\n"), save('src,dst,w,time\n"a",b,"1,5",15 Jan 2024\n', "g.csv")
    assert subprocess.run([sys.executable, "-c", code, *files]).returncode == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("src,dst,channel\n1,2,\n2,3,web\n", "line 3: .*no attribute 'channel'"),
        ('{"src":1,"dst":2}\n' + '{"src":1,"dst":2,"channel":"web"}\n' * 2, "line 2: .*'channel'"),
        ("1 2 5 web\n2 3 5 web\n", "line 1 and others after it: .*`ignore`"),
        ("src,w,time\n1,2,3\n", "`source`"),
        ('{"w": 1}\n{"w": 2}\n', "line 1 and others after it: .*`source`"),
        ("src,dst,time\n1,2,1705354200000\n2,3,1705354200001\n", "`time_unit`"),
    ],
)
def test_a_fault_of_the_whole_file_stops_even_a_tolerant_reader(save, content, message):
    with pytest.raises(InputError, match=message):
        list(iter_updates(save(content), PLAIN, tolerant=True, **TIMED))


def test_a_window_needs_a_column_of_times_for_inserts(save):
    def read(content):
        (block,) = iter_updates(save(content), PLAIN, tolerant=True, needs_time=True, **TIMED)
        return len(block.rows)

    for content in ("src,dst\n1,2\n", '{"src": 1, "dst": 2}\n' * 2):
        with pytest.raises(InputError, match="no column of times"):
            read(content)
    assert read("op,src,dst\n-,1,2\n") == read("src,dst,time\n1,2,\n") == read("1 2\n") == 1


def test_one_odd_row_among_good_ones_is_only_a_reject():
    odd = [b'{"src": 1, "dst": null, "channel": "web"}', b"1 2 1705354200000", b'{"w": 1}']
    updates = parse_update_lines([*odd, b"3 4 5"], PLAIN, **TIMED)
    assert (updates.lines.tolist(), [reject.line for reject in updates.rejects]) == ([4], [1, 2, 3])
    with pytest.raises(InputError, match="no attribute 'channel'"):
        parse_update_lines([odd[0].replace(b"null", b"2"), b"3 4 5"], PLAIN, **TIMED)


@pytest.mark.parametrize("row", [("-", "A"), ["+", "A"], ("\u2212", "A")])
def test_a_sign_is_no_vertex(row):
    with pytest.raises(InputError, match="row 1: an edge needs two ids"):
        read_updates([row], PLAIN, id_kind="text", columns={})


@pytest.mark.parametrize("minus_one", ["\u22121", "(1)", "1-"])
def test_a_delete_survives_a_spreadsheets_number_format(save, minus_one):
    updates = read_updates(save(f"1,2,1\n3,4,{minus_one}\n"), PLAIN, **WEIGHTED)
    assert tuples(updates) == [(1, 1, 2, None), (-1, 3, 4, None)]


def test_one_damaged_byte_costs_only_its_own_row(save):
    names = ["José", "Ω1", "Ștefan"]
    content = b"src,dst\nx\xff,al\n" + "".join(f"{name},al\n" for name in names).encode()
    updates = read_updates(save(content), InputOptions(), id_kind=None, columns=None, tolerant=True)
    assert updates.rows["src"].to_pylist() == names
    assert [reject.line for reject in updates.rejects] == [2]
