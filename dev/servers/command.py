"""The `dev/services` command."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import shutil
import sys
from pathlib import Path

from dev.servers import hosts
from dev.servers.framework import Service, ServiceError, locked


def main() -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = sorted({module.name for module in modules} - {"command", "framework", "hosts"})
    parser = argparse.ArgumentParser(
        prog="dev/services",
        description="Real servers on loopback. Each starts empty. Downloads, data and logs lie "
        "in BENU_SERVICES_DIR (default ~/.cache/benu-services).",
        epilog="`dev/services on HOST COMMAND...` runs a command on a host of `cluster`.",
    )
    if sys.argv[1:2] == ["on"]:
        if len(sys.argv) < 4 or sys.argv[2] not in hosts.ADDRESSES:
            parser.error(f"name a host ({', '.join(hosts.ADDRESSES)}) and a command")
        return on_host(sys.argv[2], sys.argv[3:])
    parser.add_argument("action", choices=["up", "down", "status"])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    arguments = parser.parse_args()
    if set(arguments.names) - set(known) or (arguments.action == "up" and not arguments.names):
        parser.error(f"name one or more of: {', '.join(known)}")
    action = {"up": up, "down": down, "status": status}[arguments.action]
    try:
        for name in arguments.names or known:
            with locked(name):
                action(Service(name))
    except ServiceError as error:
        print(f"dev/services: {error}", file=sys.stderr)
        return 1
    return 0


def on_host(host: str, command: list[str]) -> int:
    try:
        words = hosts.on(host, *command)
    except ServiceError as error:
        print(f"dev/services: {error}", file=sys.stderr)
        return 1
    os.execvp(words[0], words)


def up(service: Service) -> None:
    if not service.is_up():
        stop(service)
        shutil.rmtree(service.folder, ignore_errors=True)
        service.folder.mkdir(parents=True)
        try:
            importlib.import_module(f"dev.servers.{service.name}").up(service)
        except BaseException:
            stop(service)
            raise
    status(service)


def down(service: Service) -> None:
    stop(service)
    if service.name == hosts.SERVICE:
        shutil.rmtree(service.folder, ignore_errors=True)
    status(service)


def stop(service: Service) -> None:
    if service.name == hosts.SERVICE:
        service.stop(grace=0)  # Its data is not kept, so nothing needs flushing.
        hosts.remove()
    else:
        service.stop()


def status(service: Service) -> None:
    print(f"{service.name} is {'up' if service.is_up() else 'down'}", flush=True)
