"""What the fuzzer runs. Each target takes any bytes, and may fail only with a BenuError."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa

import benu_core
from benu_core._errors import BenuError, as_written
from benu_core._formats import (
    InputOptions,
    column_kinds,
    parse_update_lines,
    read_graph,
    read_updates,
)
from benu_core._formats.bytes.text import LineBlock
from benu_core._formats.tables import fields
from benu_core._formats.tables.delimited import read_block
from benu_core._formats.tables.layout import TableLayout
from benu_core._formats.tables.roles import ColumnRoles
from benu_core._query.parse import parse_condition, parse_pattern

Target = Callable[[bytes, Path], None]
"""Its second argument is a file that holds those bytes."""

SEEDS: dict[str, list[str]] = {
    "auto": [
        "# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
        "% bip dynamic\n% 2 2 2\n1 2 1 10\n1 2 -1 20\n",
        "Title\n\nsep=;\nSource;Target;Type;w;time\na;b;Undirected;1,5;15/01/2024 9:30 PM\n",
        'src,dst,time,x\n"a,b",c,2024-01-15T10:00:00Z,"$1,234.5"\nd,e,1 Jan 2024,(3)\n',
        "1 2 {'weight': 3}\n2 3 {}\n",
        "_id,_labels,_start,_end,_type\n0,:P,,,\n,,0,0,K\n",
        ":START_ID(P),:END_ID(M),n:string\n1,1,x\n",
        "3 3\n0 1\n1 2\n0 2\n",
        "pre,post,Timestamp,v\n1,2,45352.5,25000000000000000000\n2,,20240131,\u20ac5\n",
        ":START_ID,:END_ID,time:datetime{timezone:Asia/Tokyo}\n1,2,01.02.2024 09:30\n",
        "#id\ta\tb\n1700000000\t1\t2\n1700000001\t2\t0.5\n",
    ],
    "mtx": [
        "%%MatrixMarket matrix coordinate real symmetric\n% 3 3 2\n3 3 2\n2 1 1.5\n3 1 0\n",
        "%%MatrixMarket matrix array complex skew-symmetric\n2 2\n1 0\n",
    ],
    "metis": ["% c\n3 1 011 1\n9 2 5\n8 1 5\n7\n", "3 1\n\n3\n2\n"],
    "sif": ["z\na pd b c\nb pp c\n", "a b\tbinds\tc\td\t\ne\n"],
    "gexf": [
        '<gexf xmlns="http://gexf.net/1.3"><graph><attributes class="edge"><attribute id="0" '
        'title="w" type="long"><default>1</default></attribute></attributes><nodes><node id="a"/>'
        '</nodes><edges><edge source="a" target="b" weight="2"/></edges></graph></gexf>'
    ],
    "adjlist": ['1: 2, 3\n"a b" c\n4\n', "1 2 5 6\n5 1 6\n6 0\n"],
    "matrix": [",a,b\na,0,1\nb,2,\n", "0 1\n1 0\n"],
    "tve": ["t 2 1\nv 0 a 1\nv 1 b 1\ne 0 1 x\n", "c hi\np edge 2 1\ne 1 2\n"],
    "pajek": ['*Vertices 3 1\n1 "a b" 0.1\n*Arcs :1 "r"\n1 2 1\n*Edgeslist\n1 2\n*Matrix\n0 1\n'],
    "gml": ['graph [ directed 1 node [ id 1 label "a&amp;" ] edge [ source 1 target 2 v 1.5 ] ]'],
    "graphml": [
        '<graphml><key id="d" for="edge" attr.name="w" attr.type="int"><default>7</default></key>'
        '<graph edgedefault="directed"><node id="a"/><edge source="a" target="b" directed="false">'
        '<data key="d">1</data></edge></graph></graphml>'
    ],
    "jsonl": [
        '{"src": 1, "dst": "b", "time": 1.5, "x": [1, {"y": null}]}\n[1, 2, true]\n',
        '{"directed": false, "nodes": [{"id": 1}, 2], "links": [{"source": 1, "target": 2}]}',
    ],
    "vertices": [
        "id,label,age\n1,a,3\n2,b,\n",
        "1 red\n1 red\n",
        '{"id": 1, "label": ["a", "b"]}\n',
    ],
    "updates": [
        "+ 1 2 1.5 100\n- 1 2\n3 4\n",
        "1 2 1\n3 4 -1\n",
        'op,src,dst,w,time\ninsert,1,2,"1,5",2024-01-15\n',
        '{"op": "-", "src": 1, "dst": 2, "w": 3}\n',
        "e 1 2\n-e 1 2\n",
    ],
    "paths": ['1,2\n"a""b", c\n# d\n07,"e\nf"\n', "1 2\n3\t4 # c\n"],
    "pattern": [
        "T=MATCH (a:P)-[x:k]->(b)<--(c); !(b)-[]->(a) WHERE x.`t` + 1 < 2.5 * b.n WITHIN 24h",
        "a-b, b->c WHERE NOT a.n IN [1, 'x'] OR a.s STARTS WITH \"y\" AND c.id IS NOT NULL",
        "t 2 1\nv 0 1 1\nv 1 1 1\ne 0 1\n",
        "clique5",
    ],
    "query": [
        "(s)-[t]->(c) WHERE t.amount >= $n WITH c, count(DISTINCT s) AS k, sum(t.amount) AS total "
        "WHERE k >= 1 RETURN c, c.label, k, total / 2 ORDER BY total DESC SKIP 1 LIMIT $n",
        "(a)-[t*2..3]->(a) WHERE all(x, y IN pairs(t) WHERE x.time < y.time) WITHIN 72h RETURN t",
        "(a:A|B {id: 1})-[t:p*..2]-(b) WHERE a.id IN $list RETURN b, min(size(t)), collect(a.age)",
        "MATCH (a)-[x]->(b) MATCH (b)-->(c) WHERE a <> c AND NOT (c)-->(a) RETURN DISTINCT x, "
        "abs(a.age % 2), a.label CONTAINS $text, x.time - duration('P1D') > datetime('2024-01-01')",
        "(a)-[t*1..2]->(b) WITH * WHERE none(x IN t WHERE x.amount > t[-1].amount) AND "
        "all(i IN range(0, size(t) - 2) WHERE t[i].time < t[i + 1].time) RETURN avg(t[0].amount)",
    ],
}


def _check(table: pa.Table, ids: list[str]) -> None:
    table.validate(full=True)
    table.to_pylist()
    column_kinds(table)
    assert len({name.lower() for name in table.column_names}) == table.num_columns
    assert {table[name].type for name in ids} in ({pa.int64()}, {pa.string()})
    assert not any(table[name].null_count for name in ids)


def _read(source: object, options: InputOptions, bare: bool) -> None:
    with contextlib.suppress(BenuError):
        tables = read_graph(source, options, attributes=() if bare else None)
        _check(tables.edges, ["src", "dst"])
        if tables.vertices is not None:
            assert tables.vertices["id"].type == tables.edges["src"].type
            assert len(tables.vertices["id"].unique()) == len(tables.vertices)
            _check(tables.vertices.slice(0, 1000), ["id"])


def _graph(form: str | None) -> Target:
    def target(data: bytes, path: Path) -> None:
        options = InputOptions(
            format=form,
            directed=len(data) % 2 == 0,
            edges="dst IS NOT NULL" if len(data) % 7 == 0 else None,
            rejects=f"{path}.rejects" if len(data) % 3 == 0 else None,
            time_unit={0: "excel", 1: "yyyymmdd"}.get(len(data) % 11),
        )
        _read(path, options, bare=len(data) % 5 == 0)

    return target


def _vertices(_: bytes, path: Path) -> None:
    _read([(1, 2)], InputOptions(vertices=path), bare=False)


def _updates(data: bytes, path: Path) -> None:
    stores: list[dict[str, str] | None] = [None, {}, {"w": "float", "time": "time"}, {"w": "int"}]
    columns, id_kind = stores[len(data) % 4], (None, "int", "text")[len(data) % 3]
    options = InputOptions()
    with contextlib.suppress(BenuError):
        updates = read_updates(
            path, options, id_kind=id_kind, columns=columns, tolerant=len(data) % 5 > 0
        )
        _check(updates.rows, ["src", "dst"])
        assert len(updates.lines) == len(updates.rows)
    messages = data.split(b"\n")
    try:
        updates = parse_update_lines(messages, options, id_kind=id_kind, columns=columns)
    except BenuError as error:
        fixes = ("--date-order", "--decimal", "--ignore", "--source", "--time-unit")
        is_mendable = any(fix in as_written(error) for fix in (*fixes, "Schema Registry"))
        assert is_mendable, "only what an option or the producer mends stops a stream"
        return
    _check(updates.rows, ["src", "dst"])
    seen = [*updates.lines.tolist(), *(reject.line for reject in updates.rejects)]
    assert sorted(seen) == list(range(1, len(messages) + 1)), "each is a row or a reject"


def _paths(data: bytes, _: Path) -> None:
    """The fast paths must cut a block as the plain tokeniser does."""
    text = re.sub("[\r\0\ufeff]", "", data.decode(errors="ignore")) + "\n"
    roles = ColumnRoles({"src": (0,), "dst": (1,)})
    for separator in ",\t ":
        layout = TableLayout(separator, 2, 1, roles, comment="[ \t]*# ")
        rows = read_block(LineBlock(text.encode(), 0, text.count("\n")), layout, "block")
        ends = (rows.columns[end].cast(pa.string()).to_pylist() for end in roles.columns)
        found = list(zip(rows.origins[0].array().tolist(), *ends, strict=True))
        records = fields.records(text, separator, re.compile(layout.comment))
        assert found == [
            (line, *cells[:2])
            for line, cells in records
            if cells and len(cells) > 1 and any(cells[:2]) and not any(cells[2:])
        ]


def _pattern(data: bytes, _: Path) -> None:
    # An @ would name a file to read.
    text = data.decode(errors="surrogateescape").replace("@", "")
    for parse in (parse_pattern, parse_condition):
        with contextlib.suppress(BenuError):
            parse(text)


@functools.cache
def _small_graph() -> benu_core.Graph:
    edges = {"src": [1, 2, 3, 1], "dst": [2, 3, 1, 2], "time": [1, 2, 3, 4], "type": [*"ppqp"]}
    vertices = pa.table({"id": [1, 2, 3], "label": [*"AAB"], "age": [7, None, 2**62]})
    table = pa.table(edges | {"amount": [1.5, 2.0, None, -4.0]})
    return benu_core.open(table, vertices=vertices, directed=True, threads=1, timeout=3)


def _query(data: bytes, _: Path) -> None:
    """It runs the query too, since stages are checked only against a graph's columns."""
    text = data.decode(errors="surrogateescape").replace("@", "")
    with contextlib.suppress(BenuError):
        rows = _small_graph().match(text, params={"n": 2, "list": [1, 3], "text": "'; --"})
        rows.read_all().validate(full=True)


TARGETS: dict[str, Target] = {name: _graph(name) for name in SEEDS} | {
    "auto": _graph(None),
    "vertices": _vertices,
    "updates": _updates,
    "paths": _paths,
    "pattern": _pattern,
    "query": _query,
}
