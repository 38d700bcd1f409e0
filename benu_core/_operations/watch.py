"""Stepping a store through a source: without end, or one step for each scheduled run."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Generator
from dataclasses import replace

from benu_core._errors import SearchCancelledError
from benu_core._formats import InputOptions
from benu_core._operations.context import Context
from benu_core._operations.deliver import delivering
from benu_core._operations.step import PlanCache, stage_step, step
from benu_core._output.names import refuse_repeated_titles
from benu_core._store.history import HistoryEntry
from benu_core._stream.blank import is_blank
from benu_core._stream.feed import Feed, Stream, no_such_source, source_position
from benu_core._stream.messages import Step
from benu_core._stream.publish import REJECTS
from benu_core._stream.sources import open_source
from benu_core._stream.sources.base import Access
from benu_core._stream.stage import StepRequest, replay
from benu_core._stream.titles import needs_backfill


def watch(
    context: Context, stream: Stream, request: StepRequest
) -> Generator[HistoryEntry, None, None]:
    """Each step is committed as it is asked for. Cancelling is how an endless watch ends.

    A watch with an end raises an error if it is cancelled within a step, as a search does.
    """
    # The feed reads the source, and hands each step rows that need no more reading.
    stepping, plans = replace(context, reading=InputOptions()), PlanCache()
    with (
        context.store,
        _feed(context, stream, request) as feed,
        contextlib.suppress(*([SearchCancelledError] if feed.follow else [])),
        delivering(context, request) as delivery,
    ):
        while not context.is_cancelled:
            if delivery:
                delivery.check()
            if (batch := feed.next_batch()) is not None:
                entry = step(stepping, batch, request, plans)
                if delivery:
                    delivery.advance(entry)
                _tell_rejects(entry)
                yield entry
            elif feed.follow:
                feed.source.wait()
            else:
                if delivery:
                    delivery.finish(context.options.cancel)
                return


def stage_next(context: Context, stream: Stream, request: StepRequest) -> Step | None:
    """Stage what the source has past the committed position as one step, or give None.

    An id that was committed gives that step again, and the source is not read.
    """
    store = context.store
    if request.id is not None and store.exists() and (replayed := replay(store, request.id)):
        return replayed
    with _feed(context, stream, request) as feed:
        batch = feed.next_batch()
        return (
            None if batch is None else stage_step(Context(store, context.options), batch, request)
        )


def is_due(
    context: Context, stream: Stream, request: StepRequest, *, may_be_missing: bool = False
) -> bool:
    """Whether `stage_next` has a step to make or to repeat. It refuses what that would refuse."""
    store = context.store
    refuse_repeated_titles(request.patterns)
    if store.exists():
        # This also publishes an idle stream's last step, if that was left unpublished.
        assert request.id is not None
        if replay(store, request.id):
            return True
        if not is_blank(record := store.record()):
            request.check_fit(store.snapshot(record.state).facts, has_window=bool(stream.window))
            if request.backfill and needs_backfill(record, request.patterns, request.embeddings):
                return True
    news = [has_news(context, source) for source in stream.sources]
    if None in news and not may_be_missing:
        raise no_such_source(stream.sources[news.index(None)])
    return any(news) and None not in news


def check_sources(context: Context, stream: Stream) -> None:
    """Refuse a stream that lacks one of its sources."""
    for source in stream.sources:
        if has_news(context, source) is None:
            raise no_such_source(source)


def has_news(context: Context, source: str | os.PathLike[str]) -> bool | None:
    """Whether the source has anything past the committed position, or None if it is missing.

    It reads no rows.
    """
    store = context.store
    if (opened := open_source(source, Access(store, login=context.kafka_login))) is None:
        return None
    with contextlib.closing(opened):
        record = store.record() if store.exists() else None
        return opened.has_news(record, source_position(record, opened.key))


def _feed(context: Context, stream: Stream, request: StepRequest) -> Feed:
    return Feed(context.store, stream, request, context.reading, context.kafka_login)


def _tell_rejects(entry: HistoryEntry) -> None:
    count, samples, log = entry["rejects"], entry["reject_samples"], logging.getLogger("benu")
    for sample in samples[:1] if entry["out"] else samples:
        log.warning("rejected %(source)s:%(line)d %(text)r: %(reason)s", sample)
    if count and entry["out"]:
        place = f"{entry['out']}/{REJECTS}/step-{entry['step']}.jsonl"
        log.warning("step %d: %d rejected, kept in %s", entry["step"], count, place)
    elif count > len(samples):
        log.warning("step %d: %d rejected. --out would keep them all", entry["step"], count)
