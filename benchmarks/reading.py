"""From a file to searchable adjacency: against pyarrow's parser, and at ten times the size."""

from __future__ import annotations

import json
import resource
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks import support

Pairs = list[tuple[int, int]]


def write_list(path: Path, table: pa.Table, separator: str = " ", header: bool = False) -> None:
    options = pa.csv.WriteOptions(include_header=header, delimiter=separator, quoting_style="none")
    pa.csv.write_csv(table, path, options)


def with_text_ids(table: pa.Table) -> pa.Table:
    named = {
        end: pc.binary_join_element_wise("u", table[end].cast(pa.string()), "")
        for end in table.column_names
    }
    return pa.table(named)


def neighbour_lines(pairs: Pairs, vertices: int, both_ways: bool) -> list[str]:
    lists: list[list[str]] = [[] for _ in range(vertices)]
    for a, b in pairs:
        lists[a - 1].append(str(b))
        if both_ways:
            lists[b - 1].append(str(a))
    return [" ".join(neighbours) for neighbours in lists]


def text_lines(form: str, pairs: Pairs, n: int) -> Iterator[str]:
    """A graph on the vertices 1 to n."""
    m, everyone = len(pairs), range(1, n + 1)
    top, vertex, edge, bottom = {
        "csv": ("source,target,weight", "", '"v{0}","v{1}",1.5', ""),
        "konect": (f"% sym posweighted\n% {m} {n} {n}", "", "{0} {1}  2.5", ""),
        "jsonl": ("", "", '{{"src": {0}, "dst": {1}}}', ""),
        "mtx": (
            f"%%MatrixMarket matrix coordinate pattern general\n{n} {n} {m}",
            "",
            "{0} {1}",
            "",
        ),
        "net": (f"*Vertices {n}\n*Edges", "", "{0} {1} 1", ""),
        "tve": (f"t {n} {m}", "v {0} 1 0", "e {0} {1}", ""),
        "gml": ("graph [", "node [ id {0} ]", "edge [ source {0} target {1} ]", "]"),
        "graphml": (
            '<graphml><graph edgedefault="undirected">',
            '<node id="{0}"/>',
            '<edge source="{0}" target="{1}"/>',
            "</graph></graphml>",
        ),
        "metis": (f"{n} {m}", "", "", ""),
        "adjlist": ("# neighbours", "", "", ""),
    }[form]
    yield from [top] * bool(top)
    yield from map(vertex.format, everyone if vertex else ())
    yield from (edge.format(*pair) for pair in (pairs if edge else ()))
    if form == "metis":
        yield from neighbour_lines(pairs, n, both_ways=True)
    if form == "adjlist":
        yield from map("{} {}".format, everyone, neighbour_lines(pairs, n, both_ways=False))
    yield from [bottom] * bool(bottom)


def generated(name: str, write: Callable[[Path], object]) -> Path:
    path = support.scratch() / name
    if not path.exists():
        write(partial := path.with_name(f"partial-{name}"))
        partial.rename(path)
    return path


def graph_file(form: str, edges: int) -> Path:
    def write(path: Path) -> None:
        table = pq.read_table(support.power_law_graph(edges))
        if form == "parquet":
            pq.write_table(table, path)
        elif form == "txt.gz":
            with pa.CompressedOutputStream(str(path), "gzip") as packed:
                write_list(packed, table)
        elif form.endswith("txt"):
            write_list(path, with_text_ids(table) if form == "text-ids.txt" else table)
        else:
            ends = np.column_stack([table["src"], table["dst"]]) + 1
            with path.open("w") as out:
                out.writelines(
                    f"{line}\n" for line in text_lines(form, ends.tolist(), int(ends.max()))
                )

    return generated(f"reading-{edges}.{form}", write)


def measure(job: str, path: str) -> None:
    """Runs in a fresh process, and reports the work alone, without the imports."""
    from benu_core._formats import read_graph
    from benu_core._graph.memory import MemoryGraph

    def parse() -> int:
        names = pa.csv.ReadOptions(column_names=["src", "dst"])
        return len(pa.csv.read_csv(path, names, pa.csv.ParseOptions(delimiter=" ")))

    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    work = parse if job == "pyarrow" else lambda: MemoryGraph(read_graph(path)).facts.edges
    edges, seconds = support.timed(work)
    print(json.dumps({"edges": edges, "seconds": seconds, "before": before}))


def best_run(job: str, path: Path, edges: int, repeats: int) -> support.Run:
    code = "import sys; from benchmarks.reading import measure; measure(*sys.argv[1:])"
    runs = [support.run(sys.executable, "-c", code, job, path) for _ in range(repeats)]
    for run in runs:
        support.check(f"the edges of {path.name}", run.json["edges"], edges)
    return min(runs, key=lambda run: run.json["seconds"])


def against_pyarrow(edges: int) -> None:
    def rows() -> Iterator[list[object]]:
        for ids, form in (("integer", "txt"), ("text", "text-ids.txt")):
            path = graph_file(form, edges)
            theirs, ours = (best_run(job, path, edges, 3) for job in ("pyarrow", "benu"))
            parse, whole = theirs.json["seconds"], ours.json["seconds"]
            yield [ids, parse, whole, whole / parse, ours.peak_bytes / edges]

    header = ["ids", "pyarrow's parse (s)", "to adjacency (s)", "ratio", "peak bytes per edge"]
    support.print_table(f"A plain list of {edges:,} edges", header, rows())


def scaling(edges: int) -> None:
    """Formats that are parsed in Python get a tenth of the edges."""
    sizes = dict.fromkeys(
        ("txt", "txt.gz", "parquet", "csv", "konect", "mtx", "metis", "adjlist", "tve"), edges
    )
    sizes |= dict.fromkeys(("jsonl", "net", "gml", "graphml"), edges // 10)

    def rows() -> Iterator[list[object]]:
        for form, size in sizes.items():
            runs = [best_run("benu", graph_file(form, m), m, 2) for m in (size, 10 * size)]
            short, long = (run.json["seconds"] for run in runs)
            less, more = ((run.peak_bytes - run.json["before"]) / 2**20 for run in runs)
            yield [form, size, short, long, long / short, more, more / max(less, 1)]

    header = ["format", "edges", "s", "s at 10x", "time ratio", "MB added at 10x", "memory ratio"]
    support.print_table("Ten times the input", header, rows())


def updates() -> None:
    from benu_core._formats import InputOptions, read_updates

    def read(path: Path) -> int:
        return len(read_updates(path, InputOptions(), id_kind="int", columns={}).rows)

    size = 20_000
    plain = graph_file("txt", size)
    lines = plain.read_text().splitlines(keepends=True)
    signed = generated(
        "reading-signed.txt",
        lambda path: path.write_text(
            "".join(f"{'+-'[i % 2]} {line}" for i, line in enumerate(lines))
        ),
    )
    rows = []
    for spelling, path in (("a b", plain), ("+ a b, - a b", signed)):
        count, seconds = support.timed(lambda path=path: read(path), repeats=20)
        support.check(f"the rows of {path.name}", count, size)
        rows.append([spelling, 1000 * seconds])
    support.print_table(f"An update file of {size:,} rows", ["rows", "ms"], rows)


def main() -> None:
    options = support.parser(__doc__, ("pyarrow", "scaling", "updates")).parse_args()
    if "pyarrow" in options.parts:
        against_pyarrow(300_000 if options.small else 30_000_000)
    if "scaling" in options.parts:
        scaling(2_000 if options.small else 300_000)
    if "updates" in options.parts:
        updates()


if __name__ == "__main__":
    main()
