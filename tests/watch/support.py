"""The same lines as each kind of source, and what watching them leaves behind."""

import json
import secrets
import time
from collections import Counter
from pathlib import Path

import pytest

import benu_core as benu
from benu_core._store.store import GraphStore
from tests.store.support import tuples
from tests.stream.support import published

BROKER = "127.0.0.1:9092"


class File:
    def __init__(self, folder):
        self.path = folder / "updates.txt"
        self.path.touch()
        self.location = str(self.path)

    def send(self, lines):
        with self.path.open("a") as file:
            file.write("".join(f"{line}\n" for line in lines))


class Folder:
    def __init__(self, folder):
        self.path = folder / "drops"
        self.path.mkdir()
        self.location, self._count = str(self.path), 0

    def send(self, lines, name=None):
        self._count += 1
        (self.path / "_partial").write_text("".join(f"{line}\n" for line in lines))
        (self.path / "_partial").rename(self.path / (name or f"{self._count:04}.txt"))


class Topic:
    def __init__(self, partitions=1, broker=BROKER, **settings):
        from confluent_kafka import admin

        self.name, self.settings = f"t{secrets.token_hex(6)}", {"bootstrap.servers": broker}
        self.settings |= {"log_level": 0, **settings}
        self.location = f"kafka://{broker}/{self.name}"
        self.admin = admin.AdminClient(self.settings)
        self.create(partitions)

    def create(self, partitions):
        from confluent_kafka import KafkaException, TopicPartition, admin

        self.admin.create_topics([admin.NewTopic(self.name, partitions)])[self.name].result(60)
        ends = {TopicPartition(self.name, n): admin.OffsetSpec.latest() for n in range(partitions)}

        def has_leaders():
            try:
                return [future.result(60) for future in self.admin.list_offsets(ends).values()]
            except KafkaException:
                return None

        wait_for(has_leaders)

    def send(self, lines, partition=0):
        from confluent_kafka import Producer

        producer = Producer(self.settings)
        for line in lines:
            producer.produce(self.name, line, partition=partition)
        assert producer.flush(60) == 0


@pytest.fixture(params=["file", "folder", pytest.param("kafka", marks=pytest.mark.service)])
def source(request, tmp_path, need_server):
    if request.param == "kafka":
        need_server("kafka", 9092)
        return Topic()
    return {"file": File, "folder": Folder}[request.param](tmp_path)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def edges(store):
    with benu.open(store) as graph:
        return Counter(tuples(graph.export().read_all()))


def history(store):
    """The steps' entries, oldest first."""
    with GraphStore(store) as opened:
        return opened.history(10_000)[-2::-1]


def rejects(out):
    files = sorted(Path(out).glob("_rejects/*"), key=lambda path: int(path.stem[5:]))
    return [json.loads(line) for path in files for line in path.read_text().splitlines()]


def changes(out, step, title):
    """A step's rows as a bag of (change, match)."""
    found = Counter()
    for (match, change, _), count in published(str(out), step, title).items():
        found[change, match] += count
    return found
