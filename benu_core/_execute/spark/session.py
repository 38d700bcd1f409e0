"""Getting a Spark session for `--spark MASTER`. It lasts as long as the process."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import signal
import socket
import sys
import threading
import time
from collections.abc import Mapping
from typing import Any

from benu_core._errors import InputError, StoreError

_MASTER = re.compile(r"local(\[([1-9][0-9]*|\*)(, *[0-9]+)?\])?|yarn|(spark|sc|k8s)://\S+")
_ON_THIS_MACHINE = re.compile(r"local.*|spark://(localhost|127\.[0-9.]+):.*")
_CONNECT_SECONDS = 20
_EXECUTOR_SECONDS = 30
_SETTLE_SECONDS = 2

_sessions: dict[str, Any] = {}
_lock = threading.Lock()


def session_for(master: Any, conf: Mapping[str, str]) -> Any:
    """The session for a master's URL. A SparkSession is taken as it is."""
    try:
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError("--spark needs the spark extra: install benu-graph[spark]") from None
    if isinstance(master, SparkSession) or hasattr(master, "createDataFrame"):
        _use_this_python(master)
        return master
    if not isinstance(master, str) or not _MASTER.fullmatch(master):
        raise InputError(
            "--spark needs local[N], spark://HOST:PORT, sc://HOST:PORT, k8s://URL or yarn"
        )
    with _lock:
        if master not in _sessions or _is_stopped(_sessions[master]):
            start = _connect if master.startswith("sc://") else _start_driver
            try:
                _sessions[master] = start(master, conf)
            except InputError:
                raise
            except Exception as error:
                # A Connect URL may go on with ";token=...".
                address, _, parameters = master.partition(";")
                reason = first_line(error).replace(parameters or "\0", "...")
                raise StoreError(f"cannot start Spark at {address}: {reason}") from error
        return _sessions[master]


def require_spark_4(session: Any, what: str) -> None:
    """Searches get by on Spark 3.5, but the rest needs its Arrow and progress interfaces."""
    if int(session.version.partition(".")[0]) < 4:
        raise InputError(f"{what} needs Spark 4.0 or later, and this is Spark {session.version}")


def is_connect(session: Any) -> bool:
    return ".connect." in type(session).__module__


def first_line(error: BaseException) -> str:
    lines = [line.strip(": ") for line in str(error).splitlines() if line.strip()]
    useful = [line for line in lines if not line.startswith("An error occurred while calling")]
    return (useful or [type(error).__name__])[0][:500]


def _use_this_python(session: Any) -> None:
    """Left alone, a local session runs tasks with PATH's python3, which may lack BENU."""
    if is_connect(session) or "PYSPARK_PYTHON" in os.environ:
        return
    context = session.sparkContext
    if context.master.startswith("local") and context.pythonExec == "python3":
        context.pythonExec = sys.executable


def _is_stopped(session: Any) -> bool:
    if is_connect(session):
        return bool(session.is_stopped)
    context = session.sparkContext._jsc
    return context is None or bool(context.sc().isStopped())


def _connect(url: str, conf: Mapping[str, str]) -> Any:
    import grpc  # type: ignore[import-untyped, unused-ignore]
    from pyspark.sql import SparkSession
    from pyspark.sql.connect.client import DefaultChannelBuilder

    # The client would retry an absent server for ten minutes.
    channel = DefaultChannelBuilder(url).toChannel()
    try:
        grpc.channel_ready_future(channel).result(_CONNECT_SECONDS)
    except grpc.FutureTimeoutError:
        raise TimeoutError(f"no answer in {_CONNECT_SECONDS} s") from None
    finally:
        channel.close()
    session = SparkSession.builder.remote(url).create()
    try:
        require_spark_4(session, "Spark Connect")
        _configure_remote(session, conf)
    except BaseException:
        session.stop()
        raise
    return session


def _configure_remote(session: Any, conf: Mapping[str, str]) -> None:
    """A Connect server's executors run already, so only its SQL settings can still change."""
    from pyspark.errors import AnalysisException

    for key, value in conf.items():
        if session.conf.get(key, None) == str(value):
            continue
        try:
            session.conf.set(key, value)
        except AnalysisException:
            raise InputError(
                f"a Spark Connect client cannot set {key}. Start the server with "
                f"--conf {key}=VALUE, and leave it out of --spark-conf"
            ) from None


def _start_driver(master: str, conf: Mapping[str, str]) -> Any:
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

    if remote := [session for session in _sessions.values() if is_connect(session)]:
        if not all(map(_is_stopped, remote)):
            raise InputError("this process already uses Spark Connect, and can have one master")
        # PySpark sets this for Connect, and leaves it set when the session stops.
        os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
    if running := SparkContext._active_spark_context:
        if running.master != master:
            raise InputError(
                f"this process already runs Spark on {running.master}, and can have one master"
            )
        return SparkSession.builder.getOrCreate()
    if master.startswith("spark://"):
        _require_answer(master)
    settings = {
        "spark.app.name": "benu",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "WARN" if logging.getLogger("benu").level == logging.DEBUG else "OFF",
    }
    if master.startswith("local"):
        # Only a load shuffles. Its chunks are packed already, and here they cross no network.
        settings |= {"spark.shuffle.compress": "false", "spark.rdd.compress": "false"}
    if _ON_THIS_MACHINE.fullmatch(master):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings |= {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
        }
    if "spark.pyspark.python" in conf:
        os.environ["PYSPARK_PYTHON"] = conf["spark.pyspark.python"]
    elif master.startswith(("local", "spark://")):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    handler = signal.getsignal(signal.SIGINT)
    session = SparkSession.builder.master(master).config(map={**settings, **conf}).getOrCreate()
    # PySpark's own handler cancels every job of the context. Ours are cancelled by their group.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
    if not master.startswith("local"):
        _wait_for_executors(session.sparkContext)
    return session


def _require_answer(master: str) -> None:
    """Spark would try an absent master for a minute, and then not say what failed."""
    for address in master.removeprefix("spark://").split(","):
        host, _, port = address.rpartition(":")
        with contextlib.suppress(OSError, ValueError):
            socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
            return
    raise ConnectionError("no master answers there")


def _wait_for_executors(context: Any) -> None:
    """Until they have registered, Spark reports two cores, and a job would be cut for two."""
    start = changed = time.monotonic()
    known = 0
    while time.monotonic() - start < _EXECUTOR_SECONDS:
        # The driver is listed too.
        executors = len(context._jsc.sc().statusTracker().getExecutorInfos()) - 1
        if executors > known:
            known, changed = executors, time.monotonic()
        if known and time.monotonic() - changed > _SETTLE_SECONDS:
            return
        time.sleep(0.2)
    if not known:
        logging.getLogger("benu").warning("Spark has given no executor yet; the job will wait")
