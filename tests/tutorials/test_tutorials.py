"""Each `sh` block of a tutorial runs, and prints the `text` block that follows it."""

import os
import re
import secrets
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
BLOCKS = re.compile(r"```sh\n((?:(?!```).)*)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("rings", "alerts/step=1/_SUCCESS"),
        ("motifs", "motifs.png"),
        pytest.param("alerts", "alerts/_sinks", marks=pytest.mark.service),
    ],
)
def test_tutorial(name, made, tmp_path, need_server):
    if name == "alerts":
        need_server("kafka", 9092)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    text = (DOCS / f"tutorial-{name}.md").read_text()
    blocks = BLOCKS.findall(text.replace("demo-", f"demo-{secrets.token_hex(4)}-"))
    assert len(blocks) > 3
    for commands, printed in blocks:
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", commands],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stdout) == (0, printed), done.stderr
        assert "warning" not in done.stderr.lower()
    assert (tmp_path / made).exists()
