"""A cluster policy that makes a task fail after its work, once for each file of `faults/`."""

import os
import signal
from pathlib import Path


def task_policy(task):
    from benu_airflow._base import BenuOperator

    BenuOperator.post_execute = misbehave


def misbehave(self, context, result=None):
    order = Path(os.environ["AIRFLOW_HOME"], "faults", f"{self.dag_id}.{self.task_id}")
    if not order.exists():
        return
    fault = order.read_text()
    order.unlink()
    if fault == "kill the worker":
        os.kill(os.getppid(), signal.SIGKILL)
    if fault.startswith("kill"):
        os.kill(os.getpid(), signal.SIGKILL)
    raise RuntimeError("a fault that the test asked for")
