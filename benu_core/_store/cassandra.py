"""A store in Cassandra. Reads and writes need a quorum of the local datacenter."""

from __future__ import annotations

import contextlib
import itertools
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from string import Template
from typing import Any, TypeVar

from cassandra import ConsistencyLevel, DriverException, InvalidRequest, ReadFailure, ReadTimeout
from cassandra.encoder import Encoder

from benu_core._errors import InputError, StoreError
from benu_core._graph.snapshot import Traffic
from benu_core._store.backend import Entry, PageKey, RecordRow, UncertainCommitError, statements
from benu_core._store.cassandra_session import (
    DRIVER_ERRORS,
    TRANSIENT_ERRORS,
    datacenters,
    local_datacenter,
    session_for,
    store_error,
)
from benu_core._store.location import Cassandra
from benu_core._store.login import PREFIX, CassandraLogin

TABLES = ("benu_pages", "benu_entries", "benu_records")
BUCKET_PAGES = 32
"""This many pages share a partition, so that one request to their replica brings them all."""
READS_IN_FLIGHT = 8
WRITES_IN_FLIGHT = 32
RETRY_PAUSES = (0.1, 1, 3)
DEFAULT_REPLICATION = 3
SCAN_ROWS = 500
_SCAN_SPLITS = 4
_TOKENS = (-(2**63), 2**63 - 1)
_WRITERS = ("writers", "datacenter")
"""The namespace and key of the entry that names the one datacenter which may write a graph."""
_TABLE_IDS = uuid.UUID("3f0c1c5e-6d1b-4f6a-9a57-0b6a1e2f7c44")
"""Tables' ids are derived from this and their names, so it must never change."""

T = TypeVar("T")


class CassandraBackend:
    """One graph in three tables that it may share with others. sql/cassandra.cql has the CQL."""

    def __init__(self, location: Cassandra, login: CassandraLogin) -> None:
        self._location = location
        self._graph = location.name
        self._session = session_for(location, login)
        self._prepared: dict[str, Any] = {}
        self._has_tables = False
        self._may_write = False

    def create(self, replication: int | None) -> None:
        keyspace = self._location.keyspace
        with self._store_errors():
            if not self._run("find_keyspace", keyspace):
                self._create("keyspace", replication=self._replication(replication))
            for table in self._missing_tables():
                # Two nodes that make one table at once would give it two random ids, and what
                # was written under one of them would be lost (CASSANDRA-9424).
                self._create(table, id=str(uuid.uuid5(_TABLE_IDS, f"{keyspace}.{table}")))
            if not self._has_tables:
                # Another load may have made them just now. This waits until all nodes agree.
                with contextlib.suppress(DriverException):
                    self._session.cluster.refresh_keyspace_metadata(keyspace)

    def read_record(self) -> RecordRow | None:
        with self._store_errors():
            if not self._has_tables:
                if self._missing_tables():
                    return None
                # Requests go straight to a replica only if the driver knows the replication.
                self._session.cluster.refresh_keyspace_metadata(self._location.keyspace, 0)
                self._has_tables = True
            rows = self._run("read_record", self._graph)
        return RecordRow(*rows[0]) if rows else None

    def swap_record(self, token: str | None, row: RecordRow) -> bool:
        name, condition = ("insert_record", ()) if token is None else ("update_record", (token,))
        # A long-running writer must notice that the writers have been moved.
        self._check_writer(again=self._spans_datacenters())
        with self._store_errors():
            statement = self._statement(name)
            try:
                return bool(
                    self._session.execute(statement, (*row, self._graph, *condition)).one()[0]
                )
            except TRANSIENT_ERRORS as error:
                raise UncertainCommitError(str(store_error(self._location, error))) from error

    def write(self, entries: Sequence[Entry], pages: Sequence[tuple[PageKey, bytes]]) -> None:
        self._check_writer()
        self._write("write_entry", ((self._graph, *entry) for entry in entries))
        self._write("write_page", ((*self._partition(key), key[1], data) for key, data in pages))

    def read_pages(self, keys: Sequence[PageKey], traffic: Traffic) -> Iterator[bytes | None]:
        requests = self._by_partition(keys)
        with self._store_errors():
            answers = self._pipeline("read_pages", requests, READS_IN_FLIGHT)
            for request, rows in zip(requests, answers, strict=True):
                traffic.requests += 1
                if len(rows) < len(set(request[-1])) and self._spans_datacenters():
                    rows = self._read_late_pages(request)
                yield from map(dict(rows).get, request[-1])

    def delete_pages(self, keys: Sequence[PageKey]) -> None:
        self._write("delete_pages", self._by_partition(keys))

    def read_entries(self, namespace: str, low: str, high: str, limit: int) -> list[Entry]:
        with self._store_errors():
            rows = self._run("read_entries", self._graph, namespace, low, high, limit)
        return [Entry(namespace, *row) for row in rows]

    def delete_entries(self, namespace: str, high: str) -> None:
        self._write("delete_entries", [(self._graph, namespace, high)])

    def page_partitions(self) -> list[tuple[int, int]]:
        """The batch and bucket of all the graph's pages, also those that nothing names."""
        return [(batch, bucket) for batch, bucket in self._scan("scan_pages", *_TOKENS)]

    def namespaces(self) -> list[str]:
        """All that hold an entry of the graph, but for that of the writers' datacenter."""
        return [name for (name,) in self._scan("scan_entries", *_TOKENS) if name != _WRITERS[0]]

    def delete_partitions(self, partitions: Iterable[tuple[int, int]]) -> None:
        self._write("delete_partition", ((self._graph, *each) for each in partitions))

    def delete_namespaces(self, namespaces: Iterable[str]) -> None:
        self._write("delete_shelf", ((self._graph, each) for each in namespaces))

    def has_writer(self) -> bool:
        with self._store_errors():
            return self._has_tables and bool(self._run("read_entry", self._graph, *_WRITERS))

    def release_writer(self) -> None:
        """Let any datacenter write the next graph of this name."""
        self._may_write = False
        with self._store_errors():
            self._run("release_entry", self._graph, *_WRITERS)

    def close(self) -> None:
        """The session stays: this process's other stores share it."""

    def _scan(self, name: str, low: int, high: int, splits: int = _SCAN_SPLITS) -> list[Any]:
        """The graph's partition keys in a range of tokens, each without the graph's name.

        A read gives up among too many deleted rows, so such a range is read again in parts.
        """
        with self._store_errors():
            if self._missing_tables():
                return []
            try:
                statement = self._statement(name).bind((low, high))
                statement.fetch_size = SCAN_ROWS
                return [k[1:] for k in self._session.execute(statement) if k[0] == self._graph]
            except (ReadFailure, ReadTimeout):
                if not splits:
                    raise
        parts = itertools.pairwise(low + (high - low) * part // 16 for part in range(17))
        return [key for part in parts for key in self._scan(name, *part, splits - 1)]

    def _spans_datacenters(self) -> bool:
        return len(datacenters(self._session.cluster)) > 1

    def _check_writer(self, *, again: bool = False) -> None:
        """Refuse to write from any datacenter but that of the graph's first writer.

        A LOCAL_SERIAL commit excludes only its own datacenter's, so two elsewhere could both win.
        """
        if self._may_write and not again:
            return
        with self._store_errors():
            own = local_datacenter(self._session)
            rows = self._run("read_entry", self._graph, *_WRITERS)
            holder = rows[0][0].decode() if rows else self._claim("claim_entry", own)
            if holder != own and holder not in datacenters(self._session.cluster):
                # The graph was restored in another cluster, or its datacenter has been removed.
                holder = self._claim("reclaim_entry", own, holder.encode())
        self._may_write = holder == own
        if not self._may_write:
            raise InputError(
                f"{self._location} is written from the datacenter {holder!r}, but this process "
                f"uses {own!r}: name hosts there, or set {PREFIX}DATACENTER={holder}"
            )

    def _claim(self, name: str, datacenter: str, *condition: bytes) -> str:
        """Try to become the writers' datacenter, by a vote of all. Give the one that has won."""
        (row,) = self._run(name, datacenter.encode(), self._graph, *_WRITERS, *condition)
        # A refusal comes with the entry's present value, unless it has just been deleted.
        if not row[0] and len(row) == 1:
            return self._claim("claim_entry", datacenter)
        return datacenter if row[0] else str(row[-1].decode())

    def _read_late_pages(self, request: Sequence[Any]) -> list[Any]:
        """A commit can reach another datacenter before its pages do, so they are not yet lost.

        A quorum of each datacenter settles it. While one is out of reach, they may still arrive.
        """
        for pause in RETRY_PAUSES:
            try:
                everywhere = self._statement("read_pages").bind(request)
                everywhere.consistency_level = ConsistencyLevel.EACH_QUORUM
                return list(self._session.execute(everywhere))
            except TRANSIENT_ERRORS:
                time.sleep(pause)
            rows = self._run("read_pages", *request)
            if len(rows) == len(set(request[-1])):
                return rows
        raise StoreError(
            f"some pages of {self._location} are not in the datacenter "
            f"{local_datacenter(self._session)!r}, and another does not answer. They may not have "
            "been replicated yet: try again"
        )

    def _partition(self, key: PageKey) -> tuple[str, int, int]:
        return self._graph, key[0], key[1] // BUCKET_PAGES

    def _by_partition(self, keys: Sequence[PageKey]) -> list[tuple[Any, ...]]:
        return [
            (*partition, [number for _, number in group])
            for partition, group in itertools.groupby(keys, self._partition)
        ]

    def _missing_tables(self) -> list[str]:
        present = {name for (name,) in self._run("find_tables", self._location.keyspace)}
        return [table for table in TABLES if table not in present]

    def _replication(self, wanted: int | None) -> str:
        datacenter = local_datacenter(self._session)
        nodes = sum(h.datacenter == datacenter for h in self._session.cluster.metadata.all_hosts())
        if wanted is not None and wanted > nodes:
            raise InputError(
                f"--replication {wanted} needs that many nodes, but {datacenter} has {nodes}"
            )
        copies = wanted or min(DEFAULT_REPLICATION, nodes)
        options = {"class": "NetworkTopologyStrategy", datacenter: copies}
        return str(Encoder().cql_encode_map_collection(options))

    def _text(self, name: str, **values: str) -> str:
        template = Template(statements("cassandra.cql")[name])
        return template.substitute(keyspace=self._location.keyspace, **values)

    def _create(self, what: str, **values: str) -> None:
        self._session.execute(self._text(f"create_{what}", **values), timeout=120)

    def _statement(self, name: str) -> Any:
        if name not in self._prepared:
            statement = _with_retries(lambda: self._session.prepare(self._text(name)))
            # Such a request may go to a second node while the first has yet to answer.
            statement.is_idempotent = "IF" not in statement.query_string.split()
            if name == "read_record":  # Only a serial read settles a commit that timed out.
                statement.consistency_level = ConsistencyLevel.LOCAL_SERIAL
            elif name in ("claim_entry", "reclaim_entry", "release_entry"):
                statement.serial_consistency_level = ConsistencyLevel.SERIAL
            self._prepared[name] = statement
        return self._prepared[name]

    def _run(self, name: str, *values: object) -> list[Any]:
        statement = self._statement(name)
        return _with_retries(lambda: list(self._session.execute(statement, values)))

    def _write(self, name: str, requests: Iterable[Sequence[object]]) -> None:
        with self._store_errors():
            deque(self._pipeline(name, requests, WRITES_IN_FLIGHT), maxlen=0)

    def _pipeline(
        self, name: str, requests: Iterable[Sequence[object]], depth: int
    ) -> Iterator[list[Any]]:
        """Each request's rows, in order.

        The driver's `execute_concurrent` runs ahead of its reader without bound, so it would
        hold the whole graph.
        """
        pending: deque[tuple[Sequence[object], Any]] = deque()

        def oldest() -> list[Any]:
            values, future = pending.popleft()
            try:
                result = future.result()
                received, rows = result.current_rows, list(result)
                # The driver's future is in a cycle, and would hold its pages until a collection.
                received.clear()
                return rows
            except TRANSIENT_ERRORS:
                return self._run(name, *values)

        for values in requests:
            pending.append((values, self._session.execute_async(self._statement(name), values)))
            if len(pending) == depth:
                yield oldest()
        while pending:
            yield oldest()

    @contextlib.contextmanager
    def _store_errors(self) -> Iterator[None]:
        try:
            yield
        except DRIVER_ERRORS as error:
            if isinstance(error, InvalidRequest):  # The keyspace may have been dropped.
                self._has_tables = self._may_write = False
                self._prepared.clear()
            raise store_error(self._location, error) from error


def _with_retries(request: Callable[[], T]) -> T:
    for pause in RETRY_PAUSES:
        try:
            return request()
        except TRANSIENT_ERRORS:
            time.sleep(pause)
    return request()
