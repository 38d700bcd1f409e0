"""The rendered chart, before a real Kubernetes API server."""

import json
import re

import pytest

from tests.helm.support import CHART, manifests, pods

pytestmark = pytest.mark.service

PIPELINES = {
    "odd": {
        "schedule": None,
        "store": "g",
        "patterns": ["a-b WHERE a.id = 'x: \"#{y}\"'\n  OR a.id = '$(HOME)'"],
        "out": "/data/{{ run_id }}",
        "options": {"batch": 5_000_000},
    }
}
LOGIN = {"tls": True, "secret": "login", "caSecret": "authority"}
VALUES = {
    "embedded": {},
    "bundled": {
        "cassandra": {"bundled": {"enabled": True}},
        "spark": {"bundled": {"enabled": True}},
    },
    "existing": {
        "pipelines": PIPELINES,
        "image": {"repository": "example.com/benu", "tag": "1", "pullSecrets": ["pull"]},
        "airflow": {
            "baseUrl": "https://example.com/airflow",
            **{f"{name}Secret": name for name in ("admin", "database", "keys")},
        },
        "cassandra": {"hosts": ["a", "b"], "datacenter": "east", **LOGIN},
        "spark": {"master": "spark://m:7077", "conf": {"spark.sql.files.maxRecordsPerFile": 10**7}},
        "kafka": {"brokers": ["k:9093"], "mechanism": "SCRAM-SHA-512", **LOGIN},
        "data": {"storageClass": "fast"},
        "cache": {"medium": "Memory"},
        "env": [{"name": "AWS_REGION", "value": "eu-west-1"}],
        "envFrom": [{"secretRef": {"name": "s3"}}],
        "extraVolumes": [{"name": "drops", "persistentVolumeClaim": {"claimName": "drops"}}],
        "extraVolumeMounts": [{"name": "drops", "mountPath": "/drops"}],
        "serviceAccountName": "benu",
        "nodeSelector": {"pool": "big"},
        "tolerations": [{"key": "big", "operator": "Exists"}],
    },
}


@pytest.fixture(scope="module")
def apply(tools):
    """A server-side dry run, where any departure from the restricted Pod Security profile fails."""
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    strict = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "s", "labels": labels}}
    assert tools.run("kubectl", "create", "-f", "-", stdin=json.dumps(strict)).returncode == 0
    flags = ("-n", "s", "--dry-run=server", "--validate=strict", "--warnings-as-errors", "-f", "-")
    return lambda text: tools.run("kubectl", "apply", *flags, stdin=text)


@pytest.mark.parametrize("name", VALUES)
def test_the_server_accepts_it(tools, apply, name):
    text = tools.render(VALUES[name], release="a." + "long" * 12)
    done = apply(text)
    assert done.returncode == 0, done.stderr
    assert "Secret" not in {manifest["kind"] for manifest in manifests(text)}
    for pod in pods(text):
        for container in pod["containers"]:
            assert container["livenessProbe"] and container["resources"]["limits"]["memory"]
        # A StatefulSet's pods are judged only when its controller makes them.
        claim = {"name": "data", "persistentVolumeClaim": {"claimName": "data"}}
        pod["volumes"] = [*pod.get("volumes", []), claim]
        bare = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "p"}, "spec": pod}
        done = apply(json.dumps(bare))
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("workingDir", "workDir", "unknown field"),
        ("runAsUser: 50000", "runAsUser: 0", "PodSecurity"),
    ],
)
def test_the_server_would_notice_a_fault(tools, apply, right, wrong, complaint):
    done = apply(tools.render({}).replace(right, wrong))
    assert done.returncode != 0 and complaint in done.stderr


def test_it_installs_and_upgrades_to_the_manuals_values(tools):
    manual = (CHART.parent / "docs/kubernetes.md").read_text()
    for values in ("{}", *re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)):
        done = tools.run("helm", "upgrade", "--install", "benu", CHART, "-f", "-", stdin=values)
        assert done.returncode == 0, done.stderr
    assert "REVISION: 3" in done.stdout


def test_values_reach_the_containers_unchanged(tools):
    text = tools.render(VALUES["existing"])
    (file,) = (each["data"]["pipelines.yaml"] for each in manifests(text) if "data" in each)
    assert json.dumps(manifests(file), sort_keys=True) == json.dumps(
        [{"pipelines": PIPELINES}], sort_keys=True
    )
    env = {entry["name"]: entry for entry in pods(text)[0]["containers"][0]["env"]}
    cassandra, spark, kafka = (
        json.loads(env[f"AIRFLOW_CONN_BENU_{name}"]["value"])
        for name in ("DEFAULT", "SPARK", "KAFKA")
    )
    assert (cassandra["host"], kafka["host"]) == ("a,b", "k:9093")
    assert cassandra["extra"]["ca_file"] == "/etc/benu/cassandra/ca.crt"
    assert spark["extra"]["conf"] == {"spark.sql.files.maxRecordsPerFile": "10000000"}
    secret = {name for name in env if re.search("PASSWORD|SECRET|KEY|ALCHEMY", name)}
    assert len(secret) == 7
    assert all("secretKeyRef" in env[name]["valueFrom"] for name in secret)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"cassandra": {"password": "x"}}, "password"),
        ({"cache": {"size": "big"}}, "cache/size"),
        ({"pipelines": {"p": {"store": "g", "pattern": ["triangle"]}}}, "pipelines/p"),
        ({"cassandra": {"hosts": ["a"], "bundled": {"enabled": True}}}, "does not go with"),
        ({"spark": {"master": "local[2]", "bundled": {"enabled": True}}}, "does not go with"),
    ],
)
def test_bad_values_are_refused(tools, values, cause):
    done = tools.template(values)
    assert done.returncode != 0 and cause in done.stderr
