"""PostgreSQL from conda-forge, as a database for Airflow."""

from __future__ import annotations

import subprocess

from dev.servers.framework import LOOPBACK, Service, conda_programs, require_free, run, without_root

PORT = 5432
USER = "airflow"


def up(service: Service) -> None:
    print(start(service, PORT))


def start(service: Service, port: int) -> str:
    """Start the server, on the data that the service's folder has kept if any, and give its URL."""
    require_free(port)
    programs, data = conda_programs("postgresql", "postgresql"), service.folder / "postgresql"
    if not data.exists():
        options = ("--username", USER, "--auth", "trust", "--encoding", "UTF8", "--no-locale")
        run(*without_root(), programs / "initdb", *options, "--no-sync", data)
    settings = {
        "listen_addresses": LOOPBACK,
        "port": port,
        "unix_socket_directories": "",
        "fsync": "off",
    }
    flags = (f"--{name}={value}" for name, value in settings.items())
    service.start("postgresql", [*without_root(), programs / "postgres", "-D", data, *flags])
    probe = [programs / "pg_isready", "-q", "-h", LOOPBACK, "-p", str(port), "-U", USER]
    service.wait_until(lambda: subprocess.run(probe).returncode == 0, "ready PostgreSQL")
    return f"postgresql+psycopg://{USER}@{LOOPBACK}:{port}/postgres"
