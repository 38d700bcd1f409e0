import json
import os
import subprocess
from pathlib import Path

from dev.servers.kubernetes import programs

CHART = Path(__file__).parents[2] / "helm"


class Tools:
    """helm and kubectl, which know of no cluster but that of this folder's kubeconfig."""

    def __init__(self, folder):
        self.folder = folder

    def run(self, program, *arguments, stdin=""):
        settings = {f"HELM_{name}_HOME": str(self.folder) for name in ("CACHE", "CONFIG", "DATA")}
        settings["KUBECACHEDIR"] = str(self.folder / "cache")
        command = [programs() / program, "--kubeconfig", self.folder / "kubeconfig", *arguments]
        return subprocess.run(
            command, input=stdin, env=os.environ | settings, capture_output=True, text=True
        )

    def template(self, values, release="trial"):
        return self.run("helm", "template", release, CHART, "-f", "-", stdin=json.dumps(values))

    def render(self, values, release="trial"):
        done = self.template(values, release)
        assert done.returncode == 0, done.stderr
        return done.stdout


def manifests(text):
    import yaml

    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


def pods(text):
    kinds = ("StatefulSet", "Deployment")
    return [each["spec"]["template"]["spec"] for each in manifests(text) if each["kind"] in kinds]
