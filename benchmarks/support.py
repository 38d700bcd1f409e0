"""What the benchmarks share: inputs, timing, peak memory and tables."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

T = TypeVar("T")

# A process inherits its parent's peak memory, so the one measured gets a small parent.
_MEASURE = """
import contextlib, resource, subprocess, sys, threading, time
cap, child = int(sys.argv[1]), subprocess.Popen(sys.argv[2:])

def guard():
    while child.returncode is None:
        with contextlib.suppress(OSError), open(f"/proc/{child.pid}/statm") as sizes:
            if int(sizes.read().split()[1]) * resource.getpagesize() > cap:
                print(f"killed at the cap of {cap:,} bytes", file=sys.stderr)
                child.kill()
        time.sleep(0.1)

if cap:
    threading.Thread(target=guard, daemon=True).start()
status = child.wait()
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def parser(description: str | None, parts: Iterable[str] = ()) -> argparse.ArgumentParser:
    """A command line with `--small` and, if there are parts to choose from, `--parts`."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--small", action="store_true", help="a quick run on small inputs")
    if names := list(parts):
        options.add_argument("--parts", nargs="+", choices=names, default=names)
    return options


def scratch() -> Path:
    """A folder for generated inputs that outlives the run."""
    default = Path(tempfile.gettempdir(), f"benu-benchmarks-{os.geteuid()}")
    folder = Path(os.environ.get("BENU_BENCHMARK_DIR") or default)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def keep_bytecode() -> None:
    """Later processes keep their bytecode, which pip gives to all but an editable install."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.setdefault("PYTHONPYCACHEPREFIX", str(scratch() / "bytecode"))


def data_folder() -> Path:
    if not os.environ.get("BENU_TEST_DATA"):
        sys.exit("set BENU_TEST_DATA to the folder of real graphs and known answers")
    return Path(os.environ["BENU_TEST_DATA"])


def real_graph(name: str) -> Path:
    return data_folder() / "graphs" / name


def expected(section: str) -> list[dict[str, Any]]:
    return list(json.loads((data_folder() / "expected.json").read_text())[section])


def peer_cases(suite: str) -> list[dict[str, Any]]:
    return list(json.loads((data_folder() / "peers.json").read_text())[suite])


def yardstick_scale() -> float:
    """How much slower this machine is than the one on which the peers' times were taken."""
    command = sys.executable, data_folder() / "yardstick/yardstick.py", real_graph("wiki-Vote.txt")
    seconds = sorted(run(*command, "square").json["seconds"] for _ in range(3))[1]
    known = json.loads((data_folder() / "expected.json").read_text())
    return float(seconds / known["yardstick_seconds"])


def power_law_edges(
    edges: int, mean_degree: float = 16, exponent: float = 2.5, seed: int = 1
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Exactly `edges` distinct pairs without loops, shuffled, after Chung and Lu's model."""
    random = np.random.default_rng(seed)
    vertices = max(int(2 * edges / mean_degree), int(2 * edges**0.5) + 2)
    power = (exponent - 1) / (exponent - 2)
    names = random.permutation(vertices)
    keys = np.empty(0, np.int64)
    while len(keys) < edges:
        draws = int(1.1 * (edges - len(keys))) + 100
        a, b = (names[(random.random(draws) ** power * vertices).astype(np.int64)] for _ in "ab")
        keys = np.concatenate([keys, (np.minimum(a, b) << 32 | np.maximum(a, b))[a != b]])
        keys.sort()
        keys = keys[np.diff(keys, prepend=-1) != 0]
    random.shuffle(keys)
    return keys[:edges] >> 32, keys[:edges] & 0xFFFFFFFF


def power_law_graph(
    edges: int, mean_degree: float = 16, exponent: float = 2.5, seed: int = 1
) -> Path:
    """`power_law_edges` as a Parquet file of `src` and `dst`, generated once."""
    path = scratch() / f"power-law-{edges}-{mean_degree:g}-{exponent:g}-{seed}.parquet"
    if not path.exists():
        sources, targets = power_law_edges(edges, mean_degree, exponent, seed)
        partial = path.with_suffix(f".{os.getpid()}")
        pq.write_table(pa.table({"src": sources, "dst": targets}), partial)
        partial.rename(path)
    return path


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The last answer, and the least wall time."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return answer, min(seconds)


class RunError(SystemExit):
    """A process failed. Unless it is caught, it ends the benchmark with its message."""


@dataclass(frozen=True)
class Run:
    """A finished process."""

    stdout: str
    seconds: float
    peak_bytes: int

    @property
    def json(self) -> Any:
        """Its last line of output."""
        return json.loads(self.stdout.splitlines()[-1])


def run(*command: object, env: Mapping[str, str] | None = None, cap: int = 0) -> Run:
    """Run a fresh process. `env` adds to the environment, and `cap` limits its memory on Linux."""
    words = [sys.executable, "-S", "-c", _MEASURE, str(cap), *map(str, command)]
    environment = {**os.environ, **(env or {})}
    done, seconds = timed(
        lambda: subprocess.run(words, capture_output=True, text=True, env=environment)
    )
    if done.returncode:
        raise RunError(f"{' '.join(words[5:])} failed:\n{done.stderr[-2000:]}")
    *lines, peak = done.stdout.splitlines()
    return Run("\n".join(lines), seconds, int(peak) * (1 if sys.platform == "darwin" else 1024))


def benu(*arguments: object, env: Mapping[str, str] | None = None, cap: int = 0) -> Run:
    """Run this environment's `benu ARGUMENTS --json`."""
    return run(Path(sys.executable).with_name("benu"), *arguments, "--json", env=env, cap=cap)


def check(what: str, found: object, wanted: object) -> None:
    """Stop at a wrong answer, whose time would mean nothing."""
    if found != wanted:
        sys.exit(f"wrong answer for {what}: {found}, not {wanted}")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, with floats to three figures."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
