"""The file of pipelines as YAML nodes, which know their lines and keep a repeated name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import yaml

from benu_core._errors import InputError

_ENTRY_START = re.compile(r"^(?=[\w\"'])", re.MULTILINE)
_HEAD = re.compile(r"[\w\"'-]+:[ \t]*(?:[{&*#\r\n]|$)")
_WRAPPER = "pipelines"
_TITLED = re.compile(r"\w+(?:-\w+)*=")
_LINK = re.compile(r"[-<>]")


@dataclass(frozen=True)
class Entry:
    name: str
    line: int
    node: yaml.Node | None
    """None if the entry is not YAML."""
    problem: str = ""
    has_head: bool = True
    """Whether it begins as a mapping of fields does. If not, it may be another entry's tail."""


def read_entries(content: bytes) -> list[Entry]:
    """In the order of their lines."""
    try:
        return _entries(content)
    except yaml.MarkedYAMLError as error:
        text = content.decode("utf-8-sig", errors="replace")
        if re.search(rf"^{_WRAPPER}:", text, re.MULTILINE):
            raise InputError(_problem(error)) from None
    # An entry may use an earlier one's anchor, so each is tried after all the sound ones.
    sound, broken = "", []
    for block in _ENTRY_START.split(text):
        try:
            yaml.compose(sound + block, yaml.SafeLoader)
            sound += block
        except yaml.MarkedYAMLError as error:
            name = block.partition("\n")[0].partition(":")[0].strip("\"' \r")
            line, has_head = sound.count("\n") + 1, bool(_HEAD.match(block))
            broken.append(Entry(name, line, None, _problem(error), has_head))
            sound += "\n" * block.count("\n")
    return sorted([*_entries(sound), *broken], key=lambda entry: entry.line)


def comma_warnings(node: yaml.Node, field: str = "") -> Iterator[str]:
    """Within brackets or braces a comma ends a value, which is seldom what its writer meant."""
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if node.flow_style and value.start_mark.index == key.end_mark.index:
                yield (
                    f"line {key.start_mark.line + 1}: {key.value!r} is read as a field without a "
                    "value. If a comma cut it off the value before it, put that value in quotes."
                )
            yield from comma_warnings(value, str(key.value))
    elif field == "patterns" and isinstance(node, yaml.SequenceNode) and node.flow_style:
        bare = [
            item.value if isinstance(item, yaml.ScalarNode) and not item.style else ""
            for item in node.value
        ]
        for first, second in pairwise(bare):
            if _LINK.search(first) and _LINK.search(second) and not _TITLED.match(second):
                yield (
                    f"line {node.start_mark.line + 1}: {first!r} and {second!r} are read as "
                    "separate patterns. Put each whole pattern in quotes."
                )
                return


def _entries(text: str | bytes) -> list[Entry]:
    root = yaml.compose(text, yaml.SafeLoader)
    if isinstance(root, yaml.MappingNode) and [key.value for key, _ in root.value] == [_WRAPPER]:
        root = root.value[0][1]  # As in the Helm chart's values.
    if root is None or root.tag.endswith(":null"):
        return []
    if not isinstance(root, yaml.MappingNode):
        raise InputError("the file must map each pipeline's name to its fields")
    return [
        Entry(str(key.value), key.start_mark.line + 1, node, has_head=node.id == "mapping")
        for key, node in root.value
    ]


def _problem(error: yaml.MarkedYAMLError) -> str:
    line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
    return f"it is not YAML{line}: {error.problem}"
