"""An S3-compatible server: SeaweedFS from conda-forge."""

from __future__ import annotations

import json
import time
import urllib.request
from collections.abc import Mapping
from pathlib import Path

from dev.servers.framework import LOOPBACK, Service, conda_programs, free_port, require_free

PORT = 8333
BUCKET = "benu"
ENVIRONMENT = {
    "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{PORT}",
    "AWS_ACCESS_KEY_ID": "benu",
    "AWS_SECRET_ACCESS_KEY": "loopback-only",
    "AWS_REGION": "us-east-1",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
"""What a client needs. Without all of it, an S3 client goes looking for a cloud."""
_INNER = ("master.port", "volume.port", "filer.port")
INNER_PORTS = (*_INNER, *(f"{name}.grpc" for name in (*_INNER, "s3.port")))


def up(service: Service) -> None:
    require_free(PORT)
    ports = {name: free_port() for name in INNER_PORTS}
    service.start("weed", server_command(service.folder, LOOPBACK, ports))
    service.wait_for_port(PORT)
    service.wait_until(lambda: make_bucket(LOOPBACK, ports["filer.port"]), "bucket")


def server_command(folder: Path, host: str, ports: Mapping[str, int]) -> list[object]:
    """Write the server's configuration, and give the command that runs it in that folder."""
    weed = conda_programs("seaweedfs", "seaweedfs") / "weed"
    keys = {
        "accessKey": ENVIRONMENT["AWS_ACCESS_KEY_ID"],
        "secretKey": ENVIRONMENT["AWS_SECRET_ACCESS_KEY"],
    }
    identity = {"name": "benu", "credentials": [keys], "actions": ["Admin", "Read", "Write"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    (folder / "data").mkdir()
    options = {
        "dir": "data",
        "ip": host,
        "ip.bind": host,
        "master.telemetry": "false",
        "master.peers": "none",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 200,
        "filer.localSocket": "filer.sock",
        "s3": "true",
        "s3.config": "s3.json",
        "s3.localSocket": "s3.sock",
        "s3.port": PORT,
        "s3.port.iceberg": 0,
        **ports,
    }
    return [weed, "server", *(f"-{k}={v}" for k, v in options.items())]


def make_bucket(host: str, filer_port: int) -> bool:
    """To the filer, a bucket is a folder. Writing a file makes it, once volumes can be had."""
    url = f"http://{host}:{filer_port}/buckets/{BUCKET}/.ready"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(urllib.request.Request(url, b"ready", method="PUT"), timeout=20).close()
    except OSError:
        time.sleep(1)
        return False
    return True
