"""Small picklable values from which an executor opens the same graph as the driver."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import lru_cache

from benu_core._errors import InputError
from benu_core._execute.graphs import GraphHandle, StoredGraph
from benu_core._execute.inputs import absolute
from benu_core._formats import InputOptions, read_graph
from benu_core._formats.bytes.location import files_at, is_url, open_location
from benu_core._graph.memory import MemoryGraph
from benu_core._graph.snapshot import Change, Snapshot
from benu_core._store.login import CassandraLogin
from benu_core._store.record import State
from benu_core._store.store import GraphStore


@dataclass(frozen=True)
class StoreReference:
    """A `StoredGraph`, without its connection."""

    location: str
    state: State
    parent: State | None
    cache_size: int | None
    login: CassandraLogin | None = field(repr=False)
    """It travels inside the task, where Spark's settings, logs and UI do not show it."""

    def open(self) -> Snapshot | Change:
        require_visible(self.location)
        owner = (self.state.uuid, os.getpid())
        store = _warm_store(self.location, self.cache_size, self.login, owner)
        return StoredGraph(store, self.state, self.parent).open()


@dataclass(frozen=True)
class FileReference:
    """A file or folder that each executor process reads whole, once."""

    location: str
    options: InputOptions
    attributes: frozenset[str] | None
    sizes: tuple[int, ...]
    modified: tuple[int, ...]
    """As the driver sees it. Copies on other machines may differ, so it only keys the cache."""

    def open(self) -> MemoryGraph:
        return _read(self)


Reference = StoreReference | FileReference


def reference_to(graph: GraphHandle) -> Reference:
    if isinstance(graph, StoredGraph):
        store = graph.store
        login = executors_login(store.login)
        return StoreReference(
            str(store.location), graph.state, graph.parent, store.cache_size, login
        )
    location, options = graph.input.location, graph.options
    if location is None:
        raise InputError(
            "Spark's executors cannot read a pipe or an object in this process. "
            "Load it into a store first, or use benu_core.spark.find on a DataFrame."
        )
    if isinstance(options.vertices, str):
        options = replace(options, vertices=absolute(options.vertices))
    elif options.vertices is not None:
        raise InputError("on Spark, vertices must be a file. Or load the graph into a store first.")
    return FileReference(location, options, graph.attributes, *_stamps(location, options))


def executors_login(login: CassandraLogin | None) -> CassandraLogin | None:
    """The driver's login, or None to leave executors that of their own environment."""
    if login is None and any(name.startswith("BENU_CASSANDRA_") for name in os.environ):
        return CassandraLogin.from_environment()
    return login


def require_visible(location: str) -> None:
    """On an executor, refuse a local path that only the driver's machine has."""
    if not is_url(location) and not os.path.exists(location):
        raise _unseen(location)


def _unseen(location: str) -> InputError:
    return InputError(
        f"Spark's executors cannot see {location} as the driver does. Use a cassandra:// store, "
        "an s3:// URL for files, or a path that every machine shares."
    )


@lru_cache(maxsize=4)
def _warm_store(
    location: str, cache_size: int | None, login: CassandraLogin | None, _owner: object
) -> GraphStore:
    """A process keeps its connection, pages and log for its next task on the same graph."""
    return GraphStore(location, cache_size=cache_size, login=login)


@lru_cache(maxsize=1)
def _read(reference: FileReference) -> MemoryGraph:
    try:
        sizes, _ = _stamps(reference.location, reference.options)
    except InputError:
        sizes = None
    if sizes != reference.sizes:
        raise _unseen(reference.location)
    options = reference.options
    if options.rejects:  # The driver has written them.
        options = replace(options, rejects=os.devnull)
    tables = read_graph(reference.location, options, attributes=reference.attributes)
    return MemoryGraph(tables)


def _stamps(location: str, options: InputOptions) -> tuple[tuple[int, ...], tuple[int, ...]]:
    entries = []
    for place in filter(None, (location, options.vertices)):
        system, _ = open_location(place)
        with files_at(place) as files:
            paths = [file.path.partition("://")[2] or file.path for file in files]
            entries += system.get_file_info(paths)
    return tuple(e.size for e in entries), tuple(e.mtime_ns for e in entries)
