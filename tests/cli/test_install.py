"""The installed package, away from the checkout. These download its dependencies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.service


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_plain_install_runs_as_the_checkout_does(origin, benu, need, tmp_path):
    need(shutil.which("uv") and (ROOT / ".git").exists(), "needs uv and a git checkout")
    env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("git", "clone", "-q", ROOT, "clone")
    package = f"git+{(tmp_path / 'clone').as_uri()}"
    if origin == "wheel":
        run("uv", "build", "-q", "--wheel", "--out-dir", "dist", "clone")
        (package,) = tmp_path.glob("dist/*.whl")
    run("uv", "venv", "-q", "--python", sys.executable, "env")
    run("uv", "pip", "install", "-q", "--python", "env/bin/python", package)
    shutil.rmtree(tmp_path / "clone")

    installed = tmp_path / "env/bin/benu"
    run(installed, "demo", "--out", "demo.csv")
    run(installed, "load", "demo.csv", "demo.benu")
    wanted = benu("count", "demo.csv", "clique4").stdout
    assert run(installed, "count", "demo.csv", "clique4") == wanted
    assert run(installed, "count", "demo.benu", "clique4") == wanted
    assert "count" in run(installed, "--help")
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    assert not {"dags", "operators", "sql", "tests", "dev"} & set(os.listdir(packages))
