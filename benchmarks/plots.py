"""Draws the plots of docs/performance.md from its own tables, so that the two cannot disagree.

Each plot shows the table that follows its image link. A hatched bar is a run that was cut short.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"


@dataclass(frozen=True)
class Plot:
    unit: str
    columns: tuple[int, ...]
    """The table's columns to draw."""
    labels: int = 1
    """How many leading columns name a row."""
    log: bool = True


PLOTS = {
    "peers": Plot("times faster than the fastest peer", (1, 2, 3, 4)),
    "first-run": Plot("seconds", (1, 2, 3, 4, 5)),
    "rules": Plot("milliseconds", (1, 2, 3, 4, 5, 6, 7)),
    "planning": Plot("seconds, by pattern vertices", (1, 2)),
    "growth": Plot("growth for ten times the edges", (3, 4), log=False),
    "cache": Plot("by cache size over lists", (3, 4)),
    "balance": Plot("seconds, by θ", (1, 2), log=False),
    "steps": Plot("times faster than RapidFlow", (3, 5), labels=2),
}


def table_after(text: str, name: str) -> list[list[str]]:
    lines = text.partition(f"(plots/{name}.png)")[2].strip().partition("\n\n")[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "---" not in line]


def last_number(cell: str) -> float:
    numbers = re.findall(r"\d[\d,]*\.?\d*", cell)
    return float(numbers[-1].replace(",", "")) if numbers else np.nan


def draw(plot: Plot, table: list[list[str]], path: Path) -> None:
    header, *rows = table
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    width = 0.8 / len(plot.columns)
    for index, column in enumerate(plot.columns):
        places = np.arange(len(rows)) - 0.4 + (index + 0.5) * width
        values = [last_number(row[column]) for row in rows]
        bars = axes.bar(places, values, width, label=header[column].replace("`", ""), log=plot.log)
        for bar, row in zip(bars, rows, strict=True):
            bar.set_hatch("///" if row[column].startswith((">", "over")) else "")
    names = [" ".join(row[: plot.labels]).strip().replace(" ", "\n") for row in rows]
    axes.set_xticks(range(len(rows)), names, fontsize=7)
    axes.set_ylabel(plot.unit)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(plot.columns), frameon=False, fontsize=9)
    figure.savefig(path, dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    page = (DOCS / "performance.md").read_text()
    (DOCS / "plots").mkdir(exist_ok=True)
    for name, plot in PLOTS.items():
        draw(plot, table_after(page, name), DOCS / "plots" / f"{name}.png")
