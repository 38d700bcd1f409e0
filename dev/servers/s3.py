"""An S3-compatible server: SeaweedFS from conda-forge."""

from __future__ import annotations

import json
import time
import urllib.request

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


def up(service: Service) -> None:
    weed = conda_programs("seaweedfs", "seaweedfs") / "weed"
    require_free(PORT)
    keys = {
        "accessKey": ENVIRONMENT["AWS_ACCESS_KEY_ID"],
        "secretKey": ENVIRONMENT["AWS_SECRET_ACCESS_KEY"],
    }
    identity = {"name": "benu", "credentials": [keys], "actions": ["Admin", "Read", "Write"]}
    (service.folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    (service.folder / "data").mkdir()
    inner = ("master.port", "volume.port", "filer.port")
    ports = {name: free_port() for name in (*inner, *(f"{p}.grpc" for p in (*inner, "s3.port")))}
    options = {
        "dir": "data",
        "ip": LOOPBACK,
        "ip.bind": LOOPBACK,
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
    service.start("weed", [weed, "server", *(f"-{k}={v}" for k, v in options.items())])
    service.wait_for_port(PORT)

    # To the filer, a bucket is a folder. Writing a file makes it, once volumes can be had.
    url = f"http://{LOOPBACK}:{ports['filer.port']}/buckets/{BUCKET}/.ready"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def write() -> bool:
        try:
            direct.open(urllib.request.Request(url, b"ready", method="PUT"), timeout=20).close()
        except OSError:
            time.sleep(1)
            return False
        return True

    service.wait_until(write, "bucket")
