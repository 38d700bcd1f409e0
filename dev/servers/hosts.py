"""Hosts on one machine: each has a network namespace, and a root folder of its own.

A veth pair joins each host to a bridge, which lies in one more namespace, so the machine's own
network has no part in it. A host sees the system and the code read-only, and can write only its
own folder. An idle process holds its mounts, and commands enter that process's namespaces.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shutil
import signal
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from dev.servers.framework import Service, ServiceError, home, run

SERVICE = "cluster"
HEAD = "head"
WORKERS = ("host1", "host2", "host3")
ADDRESSES = {HEAD: "10.77.0.10", **{name: f"10.77.0.1{name[-1]}" for name in WORKERS}}
CHECKOUT = Path(__file__).resolve().parents[2]
_SWITCH = "switch"
_NAMES = Path("/run/netns")
_SYSTEM = ("/usr", "/etc", "/bin", "/sbin", "/lib", "/lib64")
_MOUNTS = """
host=$1 own=$2 root=$2/root
shift 2
mount -t tmpfs tmpfs "$root"
mkdir "$root/tmp" "$root/proc" "$root/sys" "$root/dev" "$root/old"
mount --bind "$own/tmp" "$root/tmp"
for folder; do
    mkdir -p "$root$folder"
    mount --bind -o ro "$folder" "$root$folder"
done
mkdir -p "$root$own"
mount --bind "$own" "$root$own"
mount --bind -o ro "$own/hosts" "$root/etc/hosts"
for folder in proc sys dev; do mount --rbind "/$folder" "$root/$folder"; done
mount -t tmpfs tmpfs "$root/dev/shm"
hostname "$host"
cd "$root"
pivot_root . old
umount --lazy /old
echo mounted
exec sleep infinity
"""


def folder(host: str) -> Path:
    """The host's own folder, which has the same path on the host and on the machine."""
    return Service(SERVICE).folder / host


def make(service: Service, code: Iterable[Path], environment: Mapping[str, str]) -> None:
    """Make the network and the hosts. They can read `code`, and commands get `environment`."""
    if sys.platform != "linux" or os.geteuid():
        raise ServiceError("the cluster needs Linux and root, for its namespaces")
    if not _has_names_mounted():
        (service.folder / "mounted-names").touch()
    run("ip", "netns", "add", _namespace(_SWITCH))
    _ip(_SWITCH, "link", "add", "name", "bridge0", "up", "type", "bridge")
    shared = sorted({*filter(Path.exists, map(Path, _SYSTEM)), *code})
    names = "".join(
        f"{at} {name}\n" for name, at in {"localhost": "127.0.0.1", **ADDRESSES}.items()
    )
    for host, address in ADDRESSES.items():
        run("ip", "netns", "add", _namespace(host))
        peer = ("peer", "name", "eth0", "netns", _namespace(host))
        _ip(_SWITCH, "link", "add", "name", host, "type", "veth", *peer)
        _ip(_SWITCH, "link", "set", "dev", host, "master", "bridge0", "up")
        _ip(host, "address", "add", f"{address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            _ip(host, "link", "set", "dev", device, "up")

        own = folder(host)
        for name in ("root", "tmp", "home"):
            (own / name).mkdir(parents=True)
        (own / "hosts").write_text(names)
        variables = {**environment, "HOME": str(own / "home"), "SPARK_LOCAL_IP": address}
        (own / "environment.json").write_text(json.dumps(variables))
        private = ("unshare", "--mount", "--uts", "--ipc", "--propagation", "private")
        script = ("sh", "-euc", _MOUNTS, "sh", host, own, *shared)
        service.start(host, ["ip", "netns", "exec", _namespace(host), *private, *script])
    logs = [service.log(host) for host in ADDRESSES]
    service.wait_until(lambda: all("mounted\n" in log.read_text() for log in logs), "hosts")


def remove() -> None:
    """End whatever still runs on the hosts, and delete their namespaces with their links."""
    for name in map(_namespace, (*ADDRESSES, _SWITCH)):
        if (_NAMES / name).exists():
            for pid in run("ip", "netns", "pids", name).split():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(pid), signal.SIGKILL)
            run("ip", "netns", "delete", name)
    # `ip netns add` mounts that folder the first time, and nothing unmounts it.
    is_ours = (Service(SERVICE).folder / "mounted-names").exists()
    if is_ours and _has_names_mounted() and not any(_NAMES.iterdir()):
        run("umount", _NAMES)


def on(host: str, *command: object, cwd: Path = CHECKOUT) -> list[str]:
    """The command line that runs a command on a host, with that host's environment alone."""
    pid = Service(SERVICE).processes().get(host)
    if pid is None:
        raise ServiceError(f"{host} is down: run `dev/services up {SERVICE}`")
    variables = json.loads((folder(host) / "environment.json").read_text())
    words = (
        *(shutil.which("nsenter") or "nsenter", "--target", pid, "--net", "--mount", "--uts"),
        *("--ipc", "env", "--ignore-environment", f"--chdir={cwd}"),
        *(f"{name}={value}" for name, value in variables.items()),
        *command,
    )
    return [str(word) for word in words]


def set_link(host: str, *, is_up: bool) -> None:
    """Pull or plug the host's cable at the switch. Its processes go on, and nobody is told."""
    _ip(_SWITCH, "link", "set", "dev", host, "up" if is_up else "down")


def set_rate(rate: str | None) -> None:
    """Slow every link in both directions to a rate such as `1gbit`, or with None to no limit."""
    queue = ("tbf", "rate", rate, "burst", "256kb", "latency", "50ms") if rate else ("pfifo",)
    for host in ADDRESSES:
        for place, device in ((host, "eth0"), (_SWITCH, host)):
            run("tc", "-n", _namespace(place), "qdisc", "replace", "dev", device, "root", *queue)


def bytes_received() -> dict[str, int]:
    """What the switch has sent to each host so far, with the packets' headers."""
    links = json.loads(_ip(_SWITCH, "-json", "-statistics", "link", "show"))
    sent = {link["ifname"]: link["stats64"]["tx"]["bytes"] for link in links}
    return {host: sent[host] for host in ADDRESSES}


def _has_names_mounted() -> bool:
    return f" {_NAMES} " in Path("/proc/self/mounts").read_text()


def _namespace(name: str) -> str:
    """Each BENU_SERVICES_DIR has its own, so that one cluster never removes another's."""
    return f"benu-{hashlib.sha256(bytes(home())).hexdigest()[:6]}-{name}"


def _ip(place: str, *words: object) -> str:
    return run("ip", "-n", _namespace(place), *words)
