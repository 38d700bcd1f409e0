"""Connecting to Cassandra, and turning the driver's errors into messages."""

from __future__ import annotations

import os
import socket
import ssl
import threading
from typing import Any

from cassandra import (
    AuthenticationFailed,
    ConsistencyLevel,
    CoordinationFailure,
    DriverException,
    OperationTimedOut,
    Timeout,
    Unauthorized,
    Unavailable,
    UnresolvableContactPoints,
)
from cassandra.auth import PlainTextAuthProvider
from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile, NoHostAvailable
from cassandra.connection import ConnectionBusy, ConnectionException
from cassandra.policies import (
    ConstantSpeculativeExecutionPolicy,
    DCAwareRoundRobinPolicy,
    ExponentialReconnectionPolicy,
    TokenAwarePolicy,
)
from cassandra.protocol import ErrorMessage
from cassandra.query import tuple_factory

from benu_core._errors import InputError, StoreError
from benu_core._store.location import Cassandra
from benu_core._store.login import PREFIX, CassandraLogin

TRANSIENT_ERRORS = (
    ConnectionBusy,
    ConnectionException,
    CoordinationFailure,
    NoHostAvailable,
    OperationTimedOut,
    Timeout,
    Unavailable,
)
"""The errors after which a request is worth trying again."""
DRIVER_ERRORS = (*TRANSIENT_ERRORS, DriverException, AuthenticationFailed, ErrorMessage, OSError)

_sessions: dict[tuple[object, ...], Any] = {}
_sessions_lock = threading.Lock()


def session_for(location: Cassandra, login: CassandraLogin) -> Any:
    """The session that this process's stores share. One cannot be used after a fork."""
    key = (os.getpid(), location.hosts, location.port, login)
    with _sessions_lock:
        if key not in _sessions:
            _sessions[key] = _connect(location, login)
        return _sessions[key]


def local_datacenter(session: Any) -> str:
    """The datacenter to which this session sends its requests."""
    profile = session.get_execution_profile(EXEC_PROFILE_DEFAULT)
    nearest = next(iter(profile.load_balancing_policy.make_query_plan()), None)
    if nearest is None:
        raise NoHostAvailable("no node is up", {})
    return str(nearest.datacenter)


def datacenters(cluster: Any) -> set[str]:
    return {host.datacenter for host in cluster.metadata.all_hosts() if host.datacenter}


def _connect(location: Cassandra, login: CassandraLogin) -> Any:
    if bool(login.username) != bool(login.password):
        raise InputError(f"set both {PREFIX}USERNAME and {PREFIX}PASSWORD, or neither")
    profile = ExecutionProfile(
        load_balancing_policy=TokenAwarePolicy(DCAwareRoundRobinPolicy(login.datacenter or "")),
        consistency_level=ConsistencyLevel.LOCAL_QUORUM,
        serial_consistency_level=ConsistencyLevel.LOCAL_SERIAL,
        request_timeout=login.timeout,
        row_factory=tuple_factory,
        # A node that is cut off refuses nothing, and every retry would ask that same node first.
        speculative_execution_policy=ConstantSpeculativeExecutionPolicy(login.timeout / 10, 2),
    )
    # The driver reads 4 KB at a time, which is slow for pages.
    connection = type("WideConnection", (Cluster.connection_class,), {"in_buffer_size": 1 << 18})
    cluster = None
    try:
        cluster = Cluster(
            list(location.hosts),
            port=location.port,
            # Version 5 adds checksums of its own, which the driver works out in Python.
            protocol_version=4,
            execution_profiles={EXEC_PROFILE_DEFAULT: profile},
            auth_provider=login.username and PlainTextAuthProvider(login.username, login.password),
            ssl_context=_tls_context(login),
            connection_class=connection,
            # It also writes in pieces, and the last would wait 40 ms for a delayed ACK.
            sockopts=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            connect_timeout=min(login.timeout, 10),
            control_connection_timeout=login.timeout,
            # Only a missed heartbeat makes the driver stop asking a silent node.
            idle_heartbeat_interval=login.timeout / 4,
            idle_heartbeat_timeout=login.timeout,
            reconnection_policy=ExponentialReconnectionPolicy(0.5, 10, max_attempts=None),
            schema_metadata_enabled=False,
        )
        try:
            return cluster.connect()
        finally:
            _check_datacenter(location, login, cluster)
    except BaseException as error:
        if cluster is not None:
            cluster.shutdown()
        if isinstance(error, DRIVER_ERRORS):
            raise store_error(location, error) from error
        raise


def _check_datacenter(location: Cassandra, login: CassandraLogin, cluster: Any) -> None:
    if login.datacenter:
        if (known := datacenters(cluster)) and login.datacenter not in known:
            raise InputError(
                f"{location} has no datacenter {login.datacenter!r}: "
                f"set {PREFIX}DATACENTER to one of {', '.join(sorted(known))}"
            )
        return
    # The driver takes the datacenter of whichever host answers first, which varies by process.
    hosts = [cluster.metadata.get_host(endpoint) for endpoint in cluster.endpoints_resolved]
    named = {host.datacenter for host in hosts if host and host.datacenter}
    if len(named) > 1:
        raise InputError(
            f"the hosts of {location} are in several datacenters ({', '.join(sorted(named))}): "
            f"name the hosts of one, or set {PREFIX}DATACENTER"
        )


def _tls_context(login: CassandraLogin) -> ssl.SSLContext | None:
    if not login.uses_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=login.ca_file)
        if login.cert_file:
            context.load_cert_chain(login.cert_file, login.key_file)
    except OSError as error:
        raise InputError(
            f"cannot use the file in {PREFIX}CA_FILE, _CERT_FILE or _KEY_FILE: {error}"
        ) from None
    context.check_hostname = login.verify_hostname
    return context


def store_error(location: Cassandra, error: BaseException) -> StoreError:
    causes = [error]
    if isinstance(error, NoHostAvailable):  # Its `errors` is a dict by host, or a list of hosts.
        causes = list(error.errors.values()) if isinstance(error.errors, dict) else []
    detail = "; ".join(dict.fromkeys(map(str, causes))) or "no node is up"
    if any(isinstance(cause, AuthenticationFailed) for cause in causes):
        problem = f"authentication failed: check {PREFIX}USERNAME and {PREFIX}PASSWORD"
    elif isinstance(error, Unauthorized):
        problem = "this login lacks a permission"
    elif "SSL" in detail or "certificate" in detail:
        problem = f"TLS failed: check {PREFIX}TLS and {PREFIX}CA_FILE"
    elif any(isinstance(cause, Unavailable) for cause in causes):
        problem = "too few replicas are up for a quorum"
    elif isinstance(error, Timeout | OperationTimedOut):
        problem = "Cassandra did not answer in time"
    elif any(isinstance(cause, ConnectionException | ConnectionResetError) for cause in causes):
        problem = f"the server closed the connection: if it needs TLS, set {PREFIX}TLS"
    elif isinstance(error, NoHostAvailable | UnresolvableContactPoints | OSError):
        problem = "cannot reach Cassandra"
    else:
        problem = "Cassandra refused a request"
    return StoreError(f"{location}: {problem} ({detail or type(error).__name__})")
