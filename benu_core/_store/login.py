"""How to reach Cassandra, beyond what a store's URL says."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from benu_core._errors import InputError

PREFIX = "BENU_CASSANDRA_"
_SYNONYMS = {"USER": "username", "DC": "datacenter", "SSL": "tls"}
_TRUTH = {
    **dict.fromkeys(("1", "true", "yes", "on"), True),
    **dict.fromkeys(("0", "false", "no", "off"), False),
}


@dataclass(frozen=True)
class CassandraLogin:
    """Each field has a variable: `ca_file` is BENU_CASSANDRA_CA_FILE."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    datacenter: str | None = None
    tls: bool = False
    """Naming a CA or a certificate turns it on too."""
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    verify_hostname: bool = True
    timeout: float = 20.0
    """Seconds for each request."""

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] | None = None) -> CassandraLogin:
        environment = os.environ if environment is None else environment
        names = _SYNONYMS | {spec.name.upper(): spec.name for spec in dataclasses.fields(cls)}
        values = {
            name: _parse(PREFIX + key, text, getattr(cls, name))
            for key, name in names.items()
            if (text := environment.get(PREFIX + key))
        }
        return cls(**values)

    def to_environment(self) -> dict[str, str]:
        """The variables that give this login. They include the password."""
        return {
            PREFIX + spec.name.upper(): str(getattr(self, spec.name))
            for spec in dataclasses.fields(self)
            if getattr(self, spec.name) != spec.default
        }


def _parse(variable: str, text: str, default: object) -> Any:
    if isinstance(default, bool):
        if text.lower() not in _TRUTH:
            raise InputError(f"{variable} must be true or false, not {text!r}")
        return _TRUTH[text.lower()]
    if isinstance(default, float):
        try:
            seconds = float(text)
        except ValueError:
            seconds = 0
        if not 0 < seconds < math.inf:
            raise InputError(f"{variable} must be a number of seconds, not {text!r}")
        return seconds
    return text
