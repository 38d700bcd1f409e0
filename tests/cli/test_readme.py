"""The README's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def test_the_examples(tmp_path):
    def run(*command):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = {**os.environ, "PATH": path}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    first, _, tour, _ = blocks("sh")
    assert f"```\n{run('bash', '-ec', first.rpartition('&& ')[2])}```" in README
    run("bash", "-ec", tour)
    assert (tmp_path / "returns.parquet").exists()
    assert (tmp_path / "alerts/step=1/_SUCCESS").exists()
    cliques, *batches = map(int, run(sys.executable, "-c", blocks("python")[0]).split())
    assert f"triangle\t{sum(batches)}\nclique4\t{cliques}\n" in README


def test_links_between_pages():
    links = [
        page.parent / target
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
