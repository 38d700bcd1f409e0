"""Which pages make up a graph, and what each holds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from benu_core._arrays import Integers, kind_of_type, take, to_numpy
from benu_core._graph.facts import Facts
from benu_core._graph.lists import HEADER_WORDS
from benu_core._graph.snapshot import Direction, Part
from benu_core._ordered import sort_order
from benu_core._store.blobs import Blob, decode_parts, encode_parts
from benu_core._store.cells import RowLayout

DIRECTIONS: tuple[Direction, ...] = ("any", "out", "in")
TABLES = ("ids", "dictionary", "attributes", "updates", "rows", "times", "keys")
"""The sections other than adjacency lists. Earlier ones get room in the cache first."""
KEYED_TABLES = ("updates", "rows", "keys")
"""In these, a page has all the rows that share an integer in the first column."""
LIST_FRAME_BYTES = 4 * (1 + HEADER_WORDS)
"""What a decoded list takes besides its neighbours: its place in the page, and its header."""
CHANGED: dict[Direction, str] = {direction: f"changed {direction}" for direction in DIRECTIONS}
"""In a run: the sections with the links that it toggles."""
UNCOMPRESSED, PACKED_LISTS = 0, 1
"""A page's encoding. Format 1 wrote only the first. A compressed table's is its column count."""

COUNT, LAST, BLOB, UPPER_BLOB, ENCODING, SIZE, LOWER_ITEMS, PAGE_NUMBERS = (
    0,
    1,
    2,
    6,
    10,
    11,
    12,
    13,
)
"""The places of a page's numbers: its count of vertices or rows, its last key if that is an
integer, its Blob, the Blob of its lists' upper halves, its encoding, its size once decoded, and
the neighbours in its lists' lower halves."""
_FORMAT_1_NUMBERS = UPPER_BLOB


@dataclass(frozen=True)
class Section:
    """Pages of one kind, in the order of their first keys."""

    first: pa.Array
    """Each page's first key."""
    pages: Integers
    """`PAGE_NUMBERS` for each page."""

    def __len__(self) -> int:
        return len(self.pages)

    @cached_property
    def firsts(self) -> Integers:
        return to_numpy(self.first)

    @cached_property
    def lasts(self) -> Integers:
        return np.ascontiguousarray(self.pages[:, LAST])

    @property
    def counts(self) -> Integers:
        return self.pages[:, COUNT]

    @property
    def encodings(self) -> Integers:
        return self.pages[:, ENCODING]

    @property
    def sizes(self) -> Integers:
        """Each page's bytes once it is decoded, as a cache holds it."""
        return self.pages[:, SIZE]

    @property
    def checksums(self) -> Integers:
        return self.pages[:, UPPER_BLOB - 1] ^ self.pages[:, ENCODING - 1]

    def part_sizes(self, pages: Integers, part: Part) -> Integers:
        """The same for these pages of lists, if only one half is decoded."""
        sizes = self.sizes[pages]
        if part == "whole":
            return sizes
        lower, frame = 4 * self.pages[pages, LOWER_ITEMS], LIST_FRAME_BYTES * self.counts[pages]
        halves = (frame + lower if part == "lower" else sizes - lower) + 7 & ~7
        return np.where(self.encodings[pages] == UNCOMPRESSED, sizes, halves)

    def first_blobs(self, pages: Integers) -> list[Blob]:
        """For lists that are kept in halves, these hold the lower ones."""
        return [Blob(*row) for row in self.pages[pages, BLOB:UPPER_BLOB].tolist()]

    def upper_blobs(self, pages: Integers) -> list[Blob]:
        return [Blob(*row) for row in self.pages[pages, UPPER_BLOB:ENCODING].tolist()]

    def blobs(self, pages: Integers | None = None) -> list[Blob]:
        pages = np.arange(len(self)) if pages is None else pages
        return self.first_blobs(pages) + [blob for blob in self.upper_blobs(pages) if blob.size]

    def widened(self, words: int) -> Section:
        """The same pages, whose rows take this many more words once they are decoded."""
        pages = self.pages.copy()
        pages[:, SIZE] += 8 * words * self.counts
        return Section(self.first, pages)

    def without(self, pages: Integers) -> Section:
        kept = np.delete(np.arange(len(self)), pages)
        return Section(take(self.first, kept), self.pages[kept])


NO_PAGES = Section(pa.nulls(0, pa.int64()), np.empty((0, PAGE_NUMBERS), np.int64))


def join_sections(sections: Iterable[Section]) -> Section:
    filled = [section for section in sections if len(section)]
    if not filled:
        return NO_PAGES
    first = pa.concat_arrays([section.first for section in filled])
    order = sort_order(first)
    return Section(take(first, order), np.concatenate([s.pages for s in filled])[order])


def encode_sections(header: Any, sections: Mapping[str, Section]) -> bytes:
    listing, parts = [], []
    for name, section in sections.items():
        if len(section):
            kind = kind_of_type(section.first.type)
            listing.append([name, kind, len(section)])
            layout = RowLayout([kind])
            numbers = pa.compress(section.pages.T.tobytes(), "zstd", asbytes=True)
            parts += [numbers, *layout.encode(layout.table([section.first]))]
    return encode_parts([header, listing], parts)


def decode_sections(data: bytes) -> tuple[Any, dict[str, Section]]:
    (header, listing), parts = decode_parts(data)
    sections = dict.fromkeys((*DIRECTIONS, *CHANGED.values(), *TABLES), NO_PAGES)
    for (name, kind, *count), numbers, first in zip(listing, parts[0::2], parts[1::2], strict=True):
        if count:
            plain = pa.decompress(numbers, 8 * PAGE_NUMBERS * count[0], "zstd")
            pages = np.frombuffer(plain, np.int64).reshape(PAGE_NUMBERS, -1).T
        else:
            pages = _from_format_1(np.frombuffer(numbers, np.int64))
        keys = RowLayout([kind]).column(np.frombuffer(first, np.int64), np.arange(len(pages)), 0)
        sections[name] = Section(keys, pages)
    return header, sections


def _from_format_1(numbers: Integers) -> Integers:
    """Its pages are pages of format 2 as well, so an upgrade rewrites none of them."""
    old = numbers.reshape(-1, _FORMAT_1_NUMBERS)
    pages = np.zeros((len(old), PAGE_NUMBERS), np.int64)
    pages[:, :_FORMAT_1_NUMBERS] = old
    pages[:, SIZE] = old[:, BLOB + Blob._fields.index("size")]
    return pages


@dataclass(frozen=True)
class Manifest:
    """The index of all pages, and the statistics, as of the load or the last compaction."""

    facts: Facts
    sections: Mapping[str, Section]
    unrecorded: Mapping[str, int] = field(default_factory=dict)
    """For a table that has gained columns: how many it had at first."""

    def encode(self) -> bytes:
        """The header's keys are part of the store format."""
        facts = self.facts
        header = {
            "vertices": facts.vertices,
            "edges": facts.edges,
            "directed": facts.directed,
            "id_kind": facts.id_kind,
            "degrees": facts.degrees,
            "step": facts.step,
            "self_loops": facts.self_loops,
            "repeated": facts.repeated,
            "edge_columns": facts.edge_columns,
            "vertex_columns": facts.vertex_columns,
            "label_counts": facts.label_counts,
            **({"stray_cells": facts.stray_cells} if facts.stray_cells else {}),
            **({"conventions": facts.conventions} if facts.conventions else {}),
            **({"key": facts.key} if facts.key else {}),
            **({"unrecorded": self.unrecorded} if self.unrecorded else {}),
        }
        return encode_sections(header, self.sections)

    @classmethod
    def decode(cls, data: bytes) -> Manifest:
        header, sections = decode_sections(data)
        facts = Facts(
            vertices=header["vertices"],
            edges=header["edges"],
            directed=header["directed"],
            id_kind=header["id_kind"],
            degrees=tuple((degree, count) for degree, count in header["degrees"]),
            step=header["step"],
            self_loops=header["self_loops"],
            repeated=header["repeated"],
            edge_columns=header["edge_columns"],
            vertex_columns=header["vertex_columns"],
            label_counts=header["label_counts"],
            stray_cells=header.get("stray_cells", {}),
            conventions=header.get("conventions", {}),
            key=header.get("key"),
        )
        return cls(facts, sections, header.get("unrecorded", {}))

    def blobs(self) -> list[Blob]:
        return [blob for section in self.sections.values() for blob in section.blobs()]

    @cached_property
    def layouts(self) -> dict[str, RowLayout]:
        facts = self.facts
        return layouts(facts.id_kind, facts.edge_columns, facts.vertex_columns, self.unrecorded)


def layouts(
    id_kind: str,
    edge_columns: Mapping[str, str],
    vertex_columns: Mapping[str, str],
    unrecorded: Mapping[str, int] | None = None,
) -> dict[str, RowLayout]:
    """The row layout of each section in TABLES and CHANGED."""
    unrecorded = unrecorded or {}
    return {
        # A link's key.
        **dict.fromkeys(CHANGED.values(), RowLayout(["int"])),
        # One row for each vertex, in the order of their numbers.
        "ids": RowLayout([id_kind]),
        "attributes": RowLayout([], vertex_columns, unrecorded.get("attributes")),
        # A vertex that a step has given other attributes, a serial, and all its attributes.
        "updates": RowLayout(["int", "int"], vertex_columns),
        # The user's id, and its vertex.
        "dictionary": RowLayout([id_kind, "int"]),
        # An edge row under one of its ends: its key, its tag (see `from_both_ends`), attributes.
        "rows": RowLayout(["int", "int"], edge_columns, unrecorded.get("rows")),
        # An edge row's time, its key from the source, and its serial.
        "times": RowLayout(["int", "int", "int"]),
        # The hash of an edge row's value in the `--key` column, its serial, and its key.
        "keys": RowLayout(["int", "int", "int"]),
    }


def directions_of(directed: bool) -> Sequence[Direction]:
    return DIRECTIONS if directed else DIRECTIONS[:1]
