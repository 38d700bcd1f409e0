"""Which columns are the endpoints, and whether a table is a matrix: guessed only on evidence."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benu_core._errors import InputError
from benu_core._formats import InputOptions, parse_update_lines, read_graph, read_updates
from benu_core._formats.pieces import plan_pieces

RING = [(71, 72), (72, 73), (73, 71)]
NAMES = [("ann", "bob"), ("bob", "cy"), ("cy", "ann")]
MISLEADING = {
    "time first": [(f"2023-04-01T09:0{i}:00", *pair) for i, pair in enumerate(RING)],
    "Unix time first": [(1700000000 + 7 * i, *pair) for i, pair in enumerate(RING)],
    "seconds first": [(20 + 20 * (i // 2), *pair) for i, pair in enumerate(RING)],
    "type first": [
        (kind, *pair) for kind, pair in zip(["wire", "wire", "card"], RING, strict=True)
    ],
    "row number first": [(i, *pair) for i, pair in enumerate(RING)],
    "key first": [(f"tx{i}", *pair) for i, pair in enumerate(NAMES)],
    "weight between": [(a, 0.5, b) for a, b in RING],
    "relation between integers": [(a, "knows", b) for a, b in RING],
    "relation between names": [(a, "knows", b) for a, b in NAMES],
    "Wikidata": [("Q1", "P31", "Q5"), ("Q2", "P17", "Q30")],
}


def arcs(source, /, **options):
    edges = read_graph(source, InputOptions(directed=True, **options), attributes=()).edges
    return [tuple(row.values()) for row in edges.to_pylist()]


@pytest.mark.parametrize("case", MISLEADING)
def test_every_reader_refuses_first_columns_that_are_not_the_endpoints(save, tmp_path, case):
    table = MISLEADING[case]
    text = save("".join(",".join(map(str, row)) + "\n" for row in table))
    lines = save("".join(json.dumps(row) + "\n" for row in table), "g.jsonl")
    pq.write_table(
        pa.table(list(zip(*table, strict=True)), ["0", "1", "2"]), tmp_path / "g.parquet"
    )
    for source in (text, lines, tmp_path / "g.parquet", table, pd.DataFrame(table)):
        with pytest.raises(InputError, match="`source` and `target`"):
            read_graph(source)
        assert len(arcs(source, source="1", target="3")) == len(table)
    with pytest.raises(InputError, match="`source` and `target`"):
        plan_pieces(text, InputOptions())
    with pytest.raises(InputError, match="`source` and `target`"):
        read_updates(text, InputOptions(), id_kind=None, columns=None, tolerant=True)


@pytest.mark.parametrize(
    "content",
    [
        "1 2 1\n1 3 1\n1 4 1\n",
        "1 101 5\n1 3 4\n2 101 3\n",
        "ann,17,5\nann,5,3\nbob,17,4\n",
        "ann,tea,likes\nbob,milk,likes\n",
        "1 2 3\n2 3 1\n3 1 2\n",
        "0 1 1\n0 2 2\n0 3 3\n0 4 4\n",
        "david,david2\nann,bob\n",
        "src_1,dst_1\n",
        "from_a,to_a\nfrom_b,to_b\n",
        "1,7,USD,USD\n2,8,EUR,USD\n",
        "# from_user\tfriend\tweight\n1\t2\t3\n",
    ],
)
def test_stars_ratings_and_bipartite_lists_need_no_option(read, content):
    assert len(read(content).edges) == content.count("\n") - content.count("#")


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("post,pre\n2,1\n", [(1, 2)]),
        ("to_stop,from_stop\nb,a\n", [("a", "b")]),
        ("TargetGene,SourceGene\n2,1\n", [(1, 2)]),
        ("POST,PRE\nb,a\n", [("a", "b")]),
        ("n,pre_root_id,post_root_id\n9,1,2\n", [(1, 2)]),
        ("pre\tpost\ttype\tsynapses\nN1\tN2\tchemical\t3\n", [("N1", "N2")]),
        ("subject,predicate,object\na,knows,b\n", [("a", "b")]),
        ("from,to,subject,object\na,b,c,d\n", [("a", "b")]),
        ("Person.id|Person.id|since\n11|22|x\n", [(11, 22)]),
        ("# id node1 node2\n7 1 2\n", [(1, 2)]),
    ],
)
def test_names_that_show_the_endpoints(save, content, wanted):
    assert arcs(save(content)) == wanted


def test_a_commented_header_that_starts_with_a_row_id_is_a_header(save):
    path = save("#BioGRID Interaction ID\tInteractor A\tInteractor B\n101\t1\t2\n")
    with pytest.raises(InputError, match=r"`source` and `target`.*'Interactor A'"):
        read_graph(path)
    assert arcs(path, source="Interactor A", target="Interactor B") == [(1, 2)]


def test_objects_are_no_ids(save, tmp_path):
    envelope = {"schema": {"type": "struct"}, "payload": {"src": 1, "dst": 2}}
    pq.write_table(pa.Table.from_pylist([envelope]), tmp_path / "g.parquet")
    for source in (
        save(json.dumps(envelope), "g.jsonl"),
        tmp_path / "g.parquet",
        pa.Table.from_pylist([envelope]),
        [{"id": 1, "neighbours": [2, 3]}],
    ):
        with pytest.raises(InputError, match="objects or lists"):
            read_graph(source)
    with pytest.raises(InputError, match="unknown envelope, under 'body'"):
        messages = [json.dumps({"head": {"v": 1}, "body": envelope["payload"]}).encode()] * 2
        parse_update_lines(messages, InputOptions(), id_kind="text", columns={})
    assert arcs([{"src": [0, 0], "dst": [0, 1]}]) == [("[0, 0]", "[0, 1]")]


@pytest.mark.parametrize("labels", [range(5), "abcde"])
def test_an_adjacency_frame_is_a_matrix_in_any_column_order(save, labels):
    graph = nx.relabel_nodes(nx.gnm_random_graph(5, 9, 1, directed=True), dict(enumerate(labels)))
    frame = nx.to_pandas_adjacency(graph, dtype=int)
    for source in (frame, frame.iloc[:, ::-1], save(frame.iloc[:, ::-1].to_csv(), "m.csv")):
        assert sorted(arcs(source)) == sorted(graph.edges)


@pytest.mark.parametrize("name", ["m.txt", "m.adj", "m.mtx", "m.dat"])
@pytest.mark.parametrize("content", ["0 1 1\n1 0 1\n1 1 0\n", "1 1 0\n1 1 1\n0 1 1\n"])
def test_a_bare_matrix_needs_its_format_under_any_name(save, name, content):
    with pytest.raises(InputError, match='format="matrix"'):
        read_graph(save(content, name))
    assert len(arcs(save(content, name), format="matrix")) == content.count("1")


def test_other_matrices_are_not_read_as_edges(save):
    matrix = nx.to_numpy_array(nx.complete_graph(4), dtype=int)
    frame = pd.DataFrame(matrix)
    for source in (
        matrix.tolist(),
        frame,
        save(frame.to_csv(index=False)),
        save(frame.iloc[:3, :3].to_csv(index=False), "small.csv"),
        save(frame.to_csv(header=False), "rows.csv"),
        save("DL N = 3\nData:\n0 1 1\n1 0 1\n1 1 0\n", "k.dl"),
    ):
        with pytest.raises(InputError, match='format="matrix"'):
            read_graph(source)
    assert len(arcs(matrix, format="matrix")) == len(arcs(frame, format="matrix")) == 12
    assert arcs(save("dl n=3 format=edgelist1\ndata:\n1 2\n2 3\n")) == [(1, 2), (2, 3)]


def test_an_edge_index_has_its_edges_in_columns(save):
    assert arcs(np.array([[0, 1, 2, 2], [1, 2, 0, 3]])) == [(0, 1), (1, 2), (2, 0), (2, 3)]
    assert arcs(np.array([[0, 1, 2], [1, 2, 0]])) == [(0, 1), (1, 2), (2, 0)]
    assert arcs(np.array([[0, 1, 50], [1, 2, 70]])) == [(0, 1), (1, 2)]
    for source in (np.array([[0, 1, 2], [1, 2, 3]]), save("0 1 2 2\n1 2 0 3\n")):
        with pytest.raises(InputError, match=r"Transpose|edge_index"):
            read_graph(source)
