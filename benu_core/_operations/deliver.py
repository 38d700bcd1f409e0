"""Sending a store's committed steps to the sink that a request names."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from benu_core._operations.context import Context
from benu_core._stream.publish import publish_pending
from benu_core._stream.stage import StepRequest

if TYPE_CHECKING:
    from benu_core._stream.delivery import Delivery, DeliveryStatus


@contextlib.contextmanager
def delivering(context: Context, request: StepRequest) -> Iterator[Delivery | None]:
    """It begins at once with what earlier runs have left unsent. None if there is no sink."""
    if request.sink is None or request.out is None:
        yield None
        return
    from benu_core._stream.delivery import Delivery

    store = context.store
    with Delivery(store, request.out, request.sink) as delivery:
        if store.exists():
            publish_pending(store, record := store.record())
            delivery.advance(record.last)
        yield delivery


def deliver(context: Context, request: StepRequest) -> DeliveryStatus | None:
    """Send what is due, and say how far behind the sink then is. It raises no fault of the sink's.

    It gives up on a sink that has taken nothing within its timeout.
    """
    with delivering(context, request) as delivery:
        return delivery.wait(context.options.cancel) if delivery else None
