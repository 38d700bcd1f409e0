"""Installing, starting and stopping a server's processes. It needs the standard library only."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

LOOPBACK = "127.0.0.1"


class ServiceError(Exception):
    """A server could not be installed or started."""


def home() -> Path:
    """Where downloads and state lie: outside the checkout, shared by all checkouts."""
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("BENU_SERVICES_DIR") or Path(cache, "benu-services")).absolute()


class Service:
    """A named group of processes, with a folder for their data, logs and recorded pids."""

    def __init__(self, name: str, folder: Path | None = None) -> None:
        self.name = name
        self.folder = folder or home() / "run" / name
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(
        self, process: str, command: Sequence[object], env: Mapping[str, str] | None = None
    ) -> None:
        """Start a process that outlives this one. `env` adds to the environment."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.log(process).open("ab") as log:
            child = subprocess.Popen(
                [str(word) for word in command],
                cwd=self.folder,
                env={**os.environ, **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._children[process] = child
        record = {"pid": child.pid, "started": _start_time(child.pid)}
        (self.folder / f"{process}.pid").write_text(json.dumps(record))

    def log(self, process: str) -> Path:
        return self.folder / f"{process}.log"

    def processes(self) -> dict[str, int | None]:
        """Each recorded process's pid, or None if it has ended or the pid is now another's."""
        found = {}
        for path in sorted(self.folder.glob("*.pid")):
            record = json.loads(path.read_text())
            alive = record["started"] and _start_time(record["pid"]) == record["started"]
            found[path.stem] = record["pid"] if alive else None
        return found

    def is_up(self) -> bool:
        pids = self.processes().values()
        return bool(pids) and all(pids)

    def wait_until(self, ready: Callable[[], object], what: str, seconds: float = 300) -> None:
        """Poll `ready`, giving up as soon as one of the processes has ended."""
        deadline = time.monotonic() + seconds
        while not ready():
            for process, pid in self.processes().items():
                if pid is None:
                    tail = self.log(process).read_text(errors="replace")[-2000:]
                    raise ServiceError(f"{process} ended; {self.log(process)} ends:\n{tail}")
            if time.monotonic() > deadline:
                raise ServiceError(f"no {what} after {seconds:.0f} s; see {self.folder}")
            time.sleep(0.25)

    def wait_for_port(self, port: int, host: str = LOOPBACK, seconds: float = 300) -> None:
        self.wait_until(lambda: is_listening(port, host), f"answer on {host}:{port}", seconds)

    def stop(self, *names: str, grace: float = 15) -> None:
        """End the named processes, or all, with their children. Their data stays."""
        chosen = {n: pid for n, pid in self.processes().items() if not names or n in names}
        for signal_number, seconds in ((signal.SIGTERM, grace), (signal.SIGKILL, 10)):
            for pid in filter(None, chosen.values()):
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(pid, signal_number)
            deadline = time.monotonic() + seconds
            while any(map(self.processes().get, chosen)) and time.monotonic() < deadline:
                time.sleep(0.1)
        for name in chosen:
            (self.folder / f"{name}.pid").unlink()
            if name in self._children:
                self._children.pop(name).wait()


def _start_time(pid: int) -> str:
    """With the pid, this names one process for good. It is empty once the process has ended."""
    if Path("/proc/self/stat").exists():
        try:
            fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        except OSError:
            return ""
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return "" if fields[0] == "Z" else f"{boot} {fields[19]}"
    listing = subprocess.run(["ps", "-o", "stat=,lstart=", "-p", str(pid)], capture_output=True)
    state, _, started = listing.stdout.decode().strip().partition(" ")
    return "" if state.startswith("Z") else started.strip()


def is_listening(port: int, host: str = LOOPBACK) -> bool:
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True


def require_free(*ports: int, host: str = LOOPBACK) -> None:
    """Refuse a port in use, whose owner would be mistaken for the new server."""
    for port in ports:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((host, port))
            except OSError as error:
                raise ServiceError(f"cannot use {host}:{port}: {error.strerror}") from None


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextlib.contextmanager
def locked(name: str) -> Iterator[None]:
    home().mkdir(mode=0o700, parents=True, exist_ok=True)
    with (home() / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def installed(name: str, install: Callable[[Path], None]) -> Path:
    """The folder that `install` fills. It runs once, or again if it was cut short."""
    folder = home() / "downloads" / name
    with locked(f"install-{name}"):
        if not (folder / ".complete").exists():
            print(f"installing {name}", flush=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            install(folder)
            (folder / ".complete").touch()
    return folder


def run(*command: object, cwd: Path | None = None, env: Mapping[str, str] | None = None) -> str:
    """Run a tool to its end and return what it printed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words, cwd=cwd, env={**os.environ, **(env or {})}, capture_output=True, text=True
        )
    except FileNotFoundError:
        raise ServiceError(f"{words[0]} is needed, but is not on PATH") from None
    if done.returncode:
        raise ServiceError(f"{words[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    return done.stdout + done.stderr


def without_root() -> list[str]:
    """What runs a command as an ordinary user, who still owns the files that root owns."""
    return ["unshare", "--user", "--map-user=nobody"] if os.geteuid() == 0 else []


def maven_jars(name: str, *coordinates: str) -> Path:
    """A folder with these `group:artifact:version` jars and all that they need to run."""
    template = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    dependencies = "".join(template.format(*c.split(":")) + "</dependency>" for c in coordinates)

    def install(folder: Path) -> None:
        (folder / "pom.xml").write_text(
            "<project><modelVersion>4.0.0</modelVersion><groupId>dev</groupId>"
            "<artifactId>jars</artifactId><version>1</version>"
            f"<dependencies>{dependencies}</dependencies></project>"
        )
        options = ("-DincludeScope=runtime", "-DoutputDirectory=lib")
        run("mvn", "-B", "-q", "dependency:copy-dependencies", *options, cwd=folder)

    return installed(name, install) / "lib"


def conda_programs(name: str, *packages: str) -> Path:
    """The `bin` folder of these conda-forge packages."""

    def install(folder: Path) -> None:
        channel = ("--override-channels", "-c", "conda-forge")
        run("micromamba", "create", "-y", "-q", "-p", folder / "env", *channel, *packages)

    return installed(name, install) / "env" / "bin"


def java(version: int = 17) -> Path:
    """The `java` of this major version: JAVA_HOME's, PATH's, or one of the system's."""
    candidates = [
        Path(os.environ.get("JAVA_HOME", "/usr"), "bin", "java"),
        Path(shutil.which("java") or "java"),
        *sorted(Path("/usr/lib/jvm").glob("*/bin/java")),
    ]
    for candidate in candidates:
        if candidate.exists() and f'version "{version}' in run(candidate, "-version"):
            return candidate
    raise ServiceError(f"Java {version} is needed: install it, or point JAVA_HOME at it")
