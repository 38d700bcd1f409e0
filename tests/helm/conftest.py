import shutil

import pytest

from dev.servers import kubernetes
from dev.servers.framework import Service
from tests.helm.support import Tools


@pytest.fixture(scope="module")
def tools(tmp_path_factory, need):
    need(shutil.which("micromamba"), "needs micromamba, to install Helm and Kubernetes")
    pytest.importorskip("yaml")
    service = Service("kubernetes", tmp_path_factory.mktemp("kubernetes"))
    try:
        kubernetes.up(service)
        yield Tools(service.folder)
    finally:
        service.stop(grace=1)
