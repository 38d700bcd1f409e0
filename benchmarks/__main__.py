"""Every benchmark in turn, as Markdown on standard output. It takes about an hour on two cores."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

from benchmarks import support

NAMES = (
    *("counting", "listing", "peers", "properties", "queries", "paths", "census", "reading"),
    *("libraries", "breakdowns", "estimates", "molecules", "loading", "store", "steps"),
    *("watch", "live", "spark", "general", "hard_counts", "beyond_memory", "simulation"),
    "airflow",
    "page",
)

if __name__ == "__main__":
    arguments = support.parser(__doc__, NAMES).parse_args()
    root = Path(__file__).parent.parent
    if {"loading", "store", "steps", "watch", "live"} & set(arguments.parts):
        subprocess.run([root / "dev/services", "up", "cassandra", "kafka"], check=True, stdout=2)
    for name in arguments.parts:
        print(f"\n## {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}", *["--small"] * arguments.small]
        if status := subprocess.call(command, cwd=root):
            sys.exit(status)
