"""Sending rows to a Kafka topic. A message's key is its `_match_id`, which picks its partition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import confluent_kafka as kafka
from confluent_kafka import KafkaError

from benu_core._errors import InputError, StoreError
from benu_core._stream.kafka_login import KafkaLogin
from benu_core._stream.sinks.base import Message, OutageError, RefusalError
from benu_core._stream.sources.topic import Topic

_POLL_SECONDS = 0.05
_FINAL = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError.TOPIC_EXCEPTION,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_TOPIC,
)


class KafkaSender:
    batch_messages = 5000

    def __init__(self, url: str, login: KafkaLogin, is_stopped: Callable[[], bool]) -> None:
        self._topic, self._is_stopped = Topic(url, login), is_stopped
        self._topic.close()  # Its own client reads the topic's description, which is not needed.
        self._failures: list[KafkaError] = []
        self._producer: Any = self._new_producer()

    def send(self, messages: Sequence[Message]) -> None:
        producer = self._producer = self._producer or self._new_producer()
        try:
            for message in messages:
                producer.produce(self._topic.name, message.value, message.match_id)
            while producer.flush(_POLL_SECONDS) and not (self._failures or self._is_stopped()):
                self._topic.check()
        except kafka.KafkaException as error:
            self._failures.append(error.args[0])
        except InputError as error:
            raise RefusalError(str(error)) from None
        except (StoreError, BufferError) as error:
            self.close()
            raise OutageError(str(error)) from None
        if not self._failures and not len(producer):
            self._topic.note_recovery()
            return
        failures = list(self._failures)
        # A new producer starts the batch again, so that nothing of this try comes after it.
        self.close()
        if final := [failure for failure in failures if failure.code() in _FINAL]:
            raise RefusalError(final[0].str())
        raise OutageError(failures[0].str() if failures else "it has not answered yet")

    def close(self) -> None:
        if self._producer is not None:
            self._producer.purge()
            self._producer.poll(0)
            self._producer = None

    def _new_producer(self) -> Any:
        self._failures = failures = []
        return self._topic.producer(lambda error, _: failures.append(error))
