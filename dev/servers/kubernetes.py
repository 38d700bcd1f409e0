"""A Kubernetes API server with no nodes: it judges manifests, and never starts a pod."""

from __future__ import annotations

import json
import secrets
from pathlib import Path

from dev.servers.framework import LOOPBACK, Service, ServiceError, conda_programs, free_port, run

PACKAGES = ("kubernetes-helm", "kubernetes-server", "kubernetes-client", "etcd", "openssl")


def programs() -> Path:
    return conda_programs("kubernetes", *PACKAGES)


def up(service: Service) -> None:
    """Clients find the server in the file `kubeconfig` of the service's folder."""
    tools, folder = programs(), service.folder
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o700)
    clients, peers = (f"http://{LOOPBACK}:{free_port()}" for _ in range(2))
    etcd = {
        "data-dir": folder / "etcd",
        "listen-client-urls": clients,
        "advertise-client-urls": clients,
        "listen-peer-urls": peers,
        "initial-advertise-peer-urls": peers,
        "initial-cluster": f"default={peers}",
    }
    service.start("etcd", [tools / "etcd", *(f"--{key}={value}" for key, value in etcd.items())])

    port, token, key = free_port(), secrets.token_hex(16), folder / "accounts.key"
    run(tools / "openssl", "genrsa", "-out", key, 2048)
    (folder / "tokens.csv").write_text(f"{token},dev,dev,system:masters\n")
    flags = {
        "etcd-servers": clients,
        "bind-address": LOOPBACK,
        "advertise-address": LOOPBACK,
        "secure-port": port,
        "endpoint-reconciler-type": "none",
        "cert-dir": folder / "certificates",
        "token-auth-file": folder / "tokens.csv",
        "authorization-mode": "RBAC",
        "service-cluster-ip-range": "10.0.0.0/24",
        "disable-admission-plugins": "ServiceAccount",
        "service-account-issuer": f"https://{LOOPBACK}:{port}",
        "service-account-key-file": key,
        "service-account-signing-key-file": key,
    }
    service.start("api", [tools / "kube-apiserver", *(f"--{k}={v}" for k, v in flags.items())])
    cluster = {
        "server": f"https://{LOOPBACK}:{port}",
        "certificate-authority": str(folder / "certificates/apiserver.crt"),
    }
    configuration = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "dev",
        "clusters": [{"name": "dev", "cluster": cluster}],
        "users": [{"name": "dev", "user": {"token": token}}],
        "contexts": [{"name": "dev", "context": {"cluster": "dev", "user": "dev"}}],
    }
    (folder / "kubeconfig").write_text(json.dumps(configuration))
    service.wait_for_port(port)

    def is_ready() -> bool:
        try:
            run(tools / "kubectl", "--kubeconfig", folder / "kubeconfig", "get", "--raw", "/readyz")
        except ServiceError:
            return False
        return True

    service.wait_until(is_ready, "ready API server")
