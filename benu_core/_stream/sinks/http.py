"""Sending rows to an HTTP endpoint, as a JSON array in each POST."""

from __future__ import annotations

import base64
import re
import ssl
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

import urllib3

from benu_core._errors import InputError
from benu_core._stream.kafka_login import KafkaLogin
from benu_core._stream.sinks.base import Message, OutageError, RefusalError

_BATCH_BYTES = 1 << 20
_TOO_LARGE = 413
_WORTH_RETRYING = (408, 425, 429)
_INVALID = (400, 422)
"""The body of such an answer says what is wrong with a row."""
_ANSWER_BYTES = 1 << 16
_SHOWN_CHARACTERS = 200


class HttpSender:
    """It follows no redirect, which could turn the POST into a GET or take the login elsewhere."""

    batch_messages = 500

    def __init__(self, url: str, login: KafkaLogin) -> None:
        self._url = url
        self._headers = {"Content-Type": "application/json", "User-Agent": "benu"}
        if token := getattr(login, "token", None):
            if not (token.isascii() and token.isprintable()):
                raise InputError("the sink's token must be one line of ASCII")
            self._headers["Authorization"] = f"Bearer {token}"
        elif login.username:
            pair = f"{login.username}:{login.password or ''}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        parts = urlsplit(url)
        private = f"{parts.path} {parts.query} {self._headers.get('Authorization', '')}"
        self._secrets = set(re.findall(r"\w{4,}", f"{private} {unquote(private)}"))
        self._secrets |= {login.password} if login.password else set()
        self._pool = urllib3.PoolManager(
            timeout=login.timeout,
            retries=False,
            ca_certs=login.ca_file,
            cert_file=login.cert_file,
            key_file=login.key_file,
            key_password=login.key_password,
            assert_hostname=None if login.verify_hostname else False,
        )

    def send(self, messages: Sequence[Message]) -> None:
        body = b"[%b]" % b",".join(message.value for message in messages)
        may_split = len(messages) > 1
        if (may_split and len(body) > _BATCH_BYTES) or not self._post(body, may_split):
            self.send(messages[: len(messages) // 2])
            self.send(messages[len(messages) // 2 :])

    def close(self) -> None:
        self._pool.clear()

    def _post(self, body: bytes, may_split: bool) -> bool:
        """False if the sink wants less at once."""
        try:
            answer = self._pool.request(
                "POST", self._url, body=body, headers=self._headers, preload_content=False
            )
            if len(content := answer.read(_ANSWER_BYTES)) == _ANSWER_BYTES:
                answer.close()
            answer.release_conn()
        except urllib3.exceptions.HTTPError as error:
            raise _failure(error) from None
        status, said = answer.status, f"it answers {answer.status} {answer.reason or ''}".strip()
        if 200 <= status < 300 or (status == _TOO_LARGE and may_split):
            return status != _TOO_LARGE
        if status < 500 and status not in _WORTH_RETRYING:
            if status in _INVALID and (words := self._without_secrets(content)):
                said += f": {words[:_SHOWN_CHARACTERS]!r}"
            raise RefusalError(said + (". Check BENU_SINK_*" if status in (401, 403) else ""))
        pause = answer.headers.get("Retry-After", "")
        raise OutageError(said, float(pause) if pause.isdecimal() else 0.0)

    def _without_secrets(self, content: bytes) -> str:
        """A server may repeat any part of the request's URL or login."""
        words = " ".join(content.decode(errors="replace").split())
        for secret in sorted(self._secrets, key=len, reverse=True):
            words = words.replace(secret, "***")
        return words


def _failure(error: urllib3.exceptions.HTTPError) -> Exception:
    """urllib3's own messages may hold the URL, and with it a secret."""
    if isinstance(error, urllib3.exceptions.ReadTimeoutError):
        return OutageError("it does not answer in time")
    causes = [each for each in (error.__cause__, *error.args) if isinstance(each, OSError)]
    cause = str(causes[0]) if causes else type(error).__name__
    is_final = bool(causes) and isinstance(
        causes[0], ssl.SSLCertVerificationError | FileNotFoundError
    )
    return RefusalError(cause) if is_final else OutageError(cause)
