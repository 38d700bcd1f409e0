"""How to reach Kafka, beyond what a source's URL says."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields
from typing import Any

from benu_core._errors import InputError
from benu_core._store.login import _parse

PREFIX = "BENU_KAFKA_"
_SYNONYMS = {"USER": "username", "SSL": "tls"}
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


@dataclass(frozen=True)
class KafkaLogin:
    """Each field has a variable: `ca_file` is BENU_KAFKA_CA_FILE."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    mechanism: str | None = None
    tls: bool = False
    """Naming a CA or a certificate turns it on too."""
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str | None = field(default=None, repr=False)
    verify_hostname: bool = True
    timeout: float = 30.0
    """Seconds to wait for a broker, where there is an end to wait for."""
    group: str = "benu"
    """The client insists on one, though nothing joins it or commits to it."""

    @classmethod
    def from_environment(cls) -> KafkaLogin:
        names = _SYNONYMS | {spec.name.upper(): spec.name for spec in fields(cls)}
        given = {key: text for key in names if (text := os.environ.get(PREFIX + key))}
        return cls(
            **{names[k]: _parse(PREFIX + k, v, getattr(cls, names[k])) for k, v in given.items()}
        )

    def settings(self) -> dict[str, Any]:
        """As librdkafka takes them. They include the passwords."""
        is_secure = bool(self.tls or self.ca_file or self.cert_file)
        protocol = "SASL_" * bool(self.username) + ("SSL" if is_secure else "PLAINTEXT")
        settings: dict[str, Any] = {"security.protocol": protocol}
        if bool(self.username) != bool(self.password):
            raise InputError("a Kafka login needs both a username and a password")
        if self.username:
            mechanism = (self.mechanism or "PLAIN").upper()
            if mechanism not in MECHANISMS:
                known = ", ".join(MECHANISMS)
                raise InputError(f"the Kafka mechanism is one of {known}, not {self.mechanism!r}")
            settings["sasl.mechanism"] = mechanism
            settings |= {"sasl.username": self.username, "sasl.password": self.password}
        if is_secure:
            settings |= {
                "ssl.ca.location": self.ca_file,
                "ssl.certificate.location": self.cert_file,
                "ssl.key.location": self.key_file,
                "ssl.key.password": self.key_password,
                "ssl.endpoint.identification.algorithm": (
                    "https" if self.verify_hostname else "none"
                ),
            }
        return {name: value for name, value in settings.items() if value is not None}
