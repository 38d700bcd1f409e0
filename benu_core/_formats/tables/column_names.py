"""What the names in a header say about its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from benu_core._formats.request import ReadRequest, find_column, simplified

_PARTNERS = {
    "src": ("dst", "dest", "tgt", "trg"),
    "source": ("target", "destination", "dest", "sink"),
    "from": ("to",),
    "sender": ("receiver", "recipient", "beneficiary"),
    "payer": ("payee",),
    "origin": ("destination", "dest"),
    "orig": ("dest",),
    "originator": ("beneficiary",),
    "caller": ("callee",),
    "follower": ("followee", "followed"),
    "citing": ("cited",),
}
_OTHER_PARTNERS = {
    "pre": "post",
    "presynaptic": "postsynaptic",
    "presyn": "postsyn",
    "upstream": "downstream",
    "regulator": "target",
    "tf": "target",
    "bait": "prey",
    "subject": "object",
    "cause": "effect",
    "predecessor": "successor",
    "sending": "receiving",
}
"""Names that have other uses too, so they count only where a table has none of those above."""
_TARGET_WORDS = tuple(dict.fromkeys(word for words in _PARTNERS.values() for word in words))
_AFFIXES = (
    *("", "id", "node", "nodeid", "nid", "vertex", "vertexid", "account", "accountid", "acct"),
    *("user", "userid", "address", "addr", "ip", "name", "key", "index"),
)
_OTHER_AFFIXES = (*_AFFIXES, "neuron", "cell", "gene", "rootid", "ptrootid", "bodyid")
_NUMBERED_STEMS = "node|nodeid|vertex|id|user|gene|protein|person|author|account|character|numeric"
_ID_NAMES = ("id", "nodeid", "vertexid", "node", "vertex", "vid", "nid", "key", "name")
_NEO4J = (
    r"(?i)(.*):(id|start_id|end_id|type|label|ignore|int|long|float|double|boolean|byte|short|char"
    r"|string|date|datetime|localdatetime|time|localtime|duration|point)"
    r"(?:\[\])?(?:\((.*)\))?(?:\{.*\})?"
)
_NEO4J_ROLES = {"id": "id", "start_id": "src", "end_id": "dst", "type": "type", "label": "label"}
_APOC_ROLES = {"_id": "id", "_start": "src", "_end": "dst", "_type": "type", "_labels": "label"}


def neo4j_declaration(name: str) -> re.Match[str] | None:
    """Neo4j's `name:type(group)`, in those three groups."""
    return re.fullmatch(_NEO4J, name) if ":" in name else None


def neo4j_role(name: str) -> str | None:
    """The role that Neo4j's import or export conventions give a column."""
    if found := neo4j_declaration(name):
        return _NEO4J_ROLES.get(found[2].lower())
    return _APOC_ROLES.get(name.lower())


def endpoint_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns that are named like a source and a target. `src`, `dst` beats all."""
    special = [neo4j_role(name) for name in names]
    if "src" in special and "dst" in special:
        return [(special.index("src"), special.index("dst"))]
    at = {simplified(name): index for index, name in reversed(list(enumerate(names)))}
    if "src" in at and "dst" in at:
        return [(at["src"], at["dst"])]
    for natural in (True, False):
        pairs: dict[tuple[int, int], str] = {}
        for name, index in at.items():
            for word, partners in {**_PARTNERS, "start": ("end",)}.items():
                if word not in name:
                    continue
                before, _, after = name.partition(word)
                affix = before + after
                if affix not in _AFFIXES or (word == "start" and affix in ("", "index")):
                    continue
                for partner in partners if natural else _TARGET_WORDS:
                    if before + partner + after in at:
                        pairs.setdefault((index, at[before + partner + after]), affix)
        if pairs:
            bare = [pair for pair, affix in pairs.items() if not affix]
            if len(bare) == 1 and simplified(names[bare[0][0]]) == "source":
                return bare
            return sorted(pairs)
    return []


def weakly_named_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """Columns such as `pre` and `post`, or LDBC's `Person.id` twice at the start."""
    plain = [simplified(name) for name in names]
    is_id = len(names) > 1 and re.search(r"(?i:\w[._ ]id)$|[a-z]I[dD]$", names[0])
    if is_id and names[1].lower() in (names[0].lower(), f"{names[0].lower()}_2"):
        return 0, 1
    if len(names) == 2 and not re.search("[0-9]", names[0]):
        # With no other columns to confuse them with, any pair like to_stop, from_stop will do.
        first, second = (re.findall("[A-Z]?[a-z0-9]+|[A-Z]+", name) for name in names)
        pairs = zip(map(str.lower, first), map(str.lower, second), strict=False)
        differing = [(a, b) for a, b in pairs if a != b]
        if len(first) == len(second) > 1 and len(differing) == 1:
            partners = {**_PARTNERS, "start": ("end",)}
            for source, target in ((0, 1), (1, 0)):
                if differing[0][target] in partners.get(differing[0][source], ()):
                    return source, target
    for word, partner in _OTHER_PARTNERS.items():
        for index, name in enumerate(plain):
            before, found, after = name.partition(word)
            if found and before + after in _OTHER_AFFIXES and before + partner + after in plain:
                return index, plain.index(before + partner + after)
    return None


def numbered_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """Two columns named like node1 and node2. That is weak evidence, as ids look the same."""
    plain = [simplified(name) for name in names]
    for index, name in enumerate(plain):
        if found := re.fullmatch(f"({_NUMBERED_STEMS})(id)?([1a])(id)?", name):
            other = name[: found.start(3)] + {"1": "2", "a": "b"}[found[3]] + name[found.end(3) :]
            if other in plain:
                return index, plain.index(other)
    return None


def is_known_header(cells: Sequence[str], request: ReadRequest) -> bool:
    """Whether a row has known names, or a column that an option names."""
    options = request.options
    if request.purpose == "vertices":
        plain = [simplified(cell) for cell in cells]
        names = {"id", "label", "labels", simplified(options.label or "id")}
        names.update(map(simplified, request.wanted or request.known or ()))
        is_named = (
            plain[0] in _ID_NAMES or "id" in map(neo4j_role, cells) or names & {*plain} - {""}
        )
        return bool(is_named) and not plain[0].isdigit()
    named = [options.source, options.target, options.time, options.type]
    if request.purpose == "updates":
        named.append(options.key)
    for name in filter(None, named):
        first = name if find_column(cells, name) is not None else name.split("+")[0]
        if not first.isdigit() and find_column(cells, first) is not None:
            return True
    ends = [request.conventions.get(key, "") for key in ("src name", "dst name")]
    if all(find_column(cells, name) is not None for name in ends):
        return True
    if options.columns and [*map(simplified, cells)] == [*map(simplified, options.columns)]:
        return True
    return bool(endpoint_pairs(cells))


def lone_timestamp(names: Sequence[str]) -> int | None:
    """The only column that is named like `Timestamp` or `block_timestamp`."""
    found = [
        index
        for index, name in enumerate(names)
        if simplified(name).endswith("timestamp") or simplified(name) == "datetime"
    ]
    return found[0] if len(found) == 1 else None
