"""Importing Airflow rewires logging, so the checks that do it get a process of their own."""

import os
import subprocess
import sys
from pathlib import Path


def test_the_checks_that_import_airflow(has_airflow, tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("AIRFLOW", "BENU_"))}
    environment |= {"AIRFLOW_HOME": str(tmp_path / "home"), "BENU_CACHE_DIR": str(tmp_path)}
    checks = Path(__file__).with_name("provider_checks.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--noconftest", "-p", "no:cacheprovider", checks],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
