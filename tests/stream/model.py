"""What steps should do, in the plainest Python."""

import itertools
from collections import Counter

from tests.store.support import random_id, random_values, table_of, tuples


class Model:
    """A list of (serial, src, dst, values), oldest first."""

    def __init__(self, tables):
        self.directed = tables.directed
        self.serials = itertools.count()
        self.rows = [
            (next(self.serials), a, b, tuple(rest)) for a, b, *rest in tuples(tables.edges)
        ]
        self.vertices = {end for _, *pair, _ in self.rows for end in pair}
        if tables.vertices is not None:
            self.vertices |= set(tables.vertices["id"].to_pylist())

    def pair(self, a, b):
        return (a, b) if self.directed else (min(a, b), max(a, b))

    def apply(self, updates, expire=None):
        """Returns how many operations did nothing."""
        ignored = 0
        for op, a, b, *values in updates:
            values, is_bare = tuple(values), all(value is None for value in values)
            held = [row for row in self.rows if self.pair(*row[1:3]) == self.pair(a, b)]
            if op > 0:
                self.vertices |= {a, b}
                if is_bare and held:
                    ignored += bool(values) or a != b
                else:
                    self.rows.append((next(self.serials), a, b, values))
            else:
                doomed = held if is_bare else [row for row in held if row[3] == values][:1]
                self.rows = [row for row in self.rows if row not in doomed]
                ignored += not doomed or (a == b and not values)
        if expire is not None:
            self.rows = [row for row in self.rows if row[3][0] is None or row[3][0] > expire]
        return ignored

    def links(self):
        return {self.pair(a, b) for _, a, b, _ in self.rows if a != b}

    def ends(self, direction):
        """The bag of (vertex, neighbour, values...)."""
        found = Counter()
        for _, a, b, values in self.rows:
            if a != b:
                found[a, b, *values] += direction != "in"
                found[b, a, *values] += direction != "out"
        return +found


def random_updates(chance, model, id_kind, columns, count, vertices):
    """Inserts and deletes that often meet one another, and rows that are there."""
    updates = []
    for _ in range(count):
        pair = [random_id(chance, id_kind, vertices) for _ in "ab"]
        values, op = random_values(chance, columns), 1 if chance.random() < 0.8 else -1
        if (dice := chance.random()) < 0.4 and model.rows:
            _, *pair, values = chance.choice(model.rows)
            op = -op
        elif dice < 0.6 and updates:
            _, a, b, *values = chance.choice(updates)
            pair, op = [a, b], chance.choice([1, -1])
        if chance.random() < 0.2:
            pair.reverse()
        if chance.random() < 0.15:
            values = [None] * len(columns)
        updates.append((op, *pair, *values))
    return updates


def as_table(updates, id_kind, columns):
    return table_of(updates, {"op": "int", "src": id_kind, "dst": id_kind} | columns)
