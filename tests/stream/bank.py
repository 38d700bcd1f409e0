"""Payments and accounts as plain Python, and rules over them in SQL: the oracle for live steps."""

from collections import Counter
from datetime import UTC, datetime

import duckdb
import pyarrow as pa

WINDOW = 30
"""In seconds."""
COUNTRIES = ("de", "fr", None)


def moment(seconds):
    return datetime.fromtimestamp(1_700_000_000 + seconds, UTC)


def ring_sql(hops):
    joins = " ".join(
        f"JOIN p p{n} ON p{n}.src = p{n - 1}.dst AND p{n}.time > p{n - 1}.time"
        for n in range(1, hops)
    )
    apart = [f"p{m}.src <> p{n}.src" for n in range(hops) for m in range(n)]
    via, keys = (
        ", ".join(f"p{n}.{column}" for n in range(first, hops))
        for column, first in (("src", 1), ("tx", 0))
    )
    return (
        f'SELECT p0.src AS a, [{via}] AS "t.via", [{keys}] AS "t.tx" FROM p p0 {joins} '
        f"WHERE p{hops - 1}.dst = p0.src AND {' AND '.join(apart)} "
        f"AND p{hops - 1}.time - p0.time <= 12"
    )


def fan_in(least):
    return (
        "(s)-[t]->(c) WITH c, count(DISTINCT s) AS senders, sum(t.amount) AS total "
        f"WHERE senders >= {least} RETURN c, c.country, total",
        'SELECT dst AS c, country AS "c.country", sum(amount) AS total FROM p JOIN v ON id = dst '
        f"GROUP BY ALL HAVING count(DISTINCT src) >= {least}",
    )


def rings(most):
    return (
        f"(a)-[t*2..{most}]->(a) WHERE all(x, y IN pairs(t) WHERE x.time < y.time) WITHIN 12s",
        " UNION ALL ".join(map(ring_sql, range(2, most + 1))),
    )


def risky(least):
    return (
        f"(a)-[t]->(b) WHERE b.risky AND t.amount >= {least}",
        'SELECT src AS a, dst AS b, tx AS "t.tx", amount AS "t.amount" FROM p JOIN v ON id = dst '
        f"WHERE risky AND amount >= {least}",
    )


RULES = {
    "fan_in": [fan_in(2), fan_in(3)],
    "rings": [rings(2), rings(3)],
    "risky": [risky(0), risky(3)],
    "one_way": [
        (
            "a->b, !b->a WHERE a.country = b.country",
            "SELECT DISTINCT src AS a, dst AS b FROM p JOIN v x ON x.id = src JOIN v y ON "
            "y.id = dst WHERE x.country = y.country AND (dst, src) NOT IN (SELECT src, dst FROM p)",
        ),
        (
            "(a)-[t]->(b) RETURN a, b.country",
            'SELECT src AS a, country AS "b.country" FROM p JOIN v ON id = dst',
        ),
        (
            "(a)-[*1..2]->(b) WHERE b.risky RETURN DISTINCT a",
            "SELECT src AS a FROM p JOIN v ON id = dst WHERE risky UNION SELECT x.src FROM p x "
            "JOIN p y ON x.dst = y.src JOIN v ON id = y.dst WHERE risky AND x.src <> y.dst",
        ),
    ],
}
"""For each title, the texts that it is edited to, each with its rows in SQL."""


class Bank:
    def __init__(self, chance, name=int, accounts=7):
        self.chance, self.name, self.accounts = chance, name, accounts
        self.payments, self.vertices, self.clock, self.keys = {}, {}, 0, 0
        self.has_memo = False

    def account(self):
        return self.name(self.chance.randrange(self.accounts))

    def payment(self, tx):
        row = {"src": self.account(), "dst": self.account(), "tx": tx}
        row |= {
            "amount": self.chance.randrange(1, 6),
            "time": self.clock - self.chance.randrange(8),
        }
        return row | ({"memo": self.chance.choice(["rent", None])} if self.has_memo else {})

    def updates(self, count):
        """Inserts, deletes, redeliveries and replacements, which it also applies."""
        rows, chance = [], self.chance
        for _ in range(count):
            dice, known = chance.random(), chance.choice([None, *self.payments])
            if dice < 0.6 or known is None:
                self.keys += 1
                row = self.payment(self.name(self.keys))
            elif dice < 0.75:
                rows.append({"op": "-", "tx": known, "time": moment(self.clock + 999)})
                del self.payments[known]
                continue
            else:
                row = self.payments[known] if dice < 0.85 else self.payment(known)
            self.payments[row["tx"]] = row
            rows.append({"op": "+"} | row | {"time": moment(row["time"])})
        return rows

    def vertex_updates(self, count):
        rows = []
        for _ in range(count):
            values = {"risky": self.chance.random() < 0.5, "country": self.chance.choice(COUNTRIES)}
            row = dict(self.chance.sample(list(values.items()), self.chance.choice([1, 2])))
            account = self.account()
            self.vertices[account] = self.vertices.get(account, {}) | row
            rows.append({"id": account} | row)
        return rows

    def expire(self):
        """Gives the time up to which rows go, in microseconds."""
        last = self.clock - WINDOW
        self.payments = {tx: row for tx, row in self.payments.items() if row["time"] > last}
        return int(moment(last).timestamp()) * 10**6

    def rows(self, sql):
        """As a bag of sets of (column, value)."""
        kind = pa.int64() if self.name is int else pa.string()
        numbers = [("amount", pa.int64()), ("time", pa.int64())]
        schema = pa.schema([("src", kind), ("dst", kind), ("tx", kind), *numbers])
        edges = [row for row in self.payments.values() if row["src"] != row["dst"]]
        ids = map(self.name, range(self.accounts))
        vertices = [{"id": id} | self.vertices.get(id, {}) for id in ids]
        columns = pa.schema([("id", kind), ("risky", pa.bool_()), ("country", pa.string())])
        database = _DATABASE.cursor()
        database.register("p", pa.Table.from_pylist(edges, schema))
        database.register("v", pa.Table.from_pylist(vertices, columns))
        found = database.execute(sql)
        names = [column[0] for column in found.description]
        return names, Counter(cells(dict(zip(names, row, strict=True))) for row in found.fetchall())


def cells(row, names=None):
    """A row as a value. A null counts as no column, since an edit may bring or drop columns."""
    chosen = ((name, row.get(name)) for name in names or row)
    return frozenset(
        (n, tuple(v) if isinstance(v, list) else v) for n, v in chosen if v is not None
    )


_DATABASE = duckdb.connect(config={"threads": 1})
