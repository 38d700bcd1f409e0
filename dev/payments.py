"""Drop a file of invented payments into a folder every few seconds, for `dev/services up demo`."""

import random
import sys
import time
from pathlib import Path

ACCOUNTS = 400
SECONDS = 10
KEPT_FILES = 8_640


def payments(now: int) -> str:
    """Payments at random, a few rings, and now and then a fan-in or a broken row."""
    rows = [
        (*random.sample(range(ACCOUNTS), 2), now - random.randrange(SECONDS))
        for _ in range(random.randint(20, 120))
    ]
    for _ in range(random.randrange(3)):
        ring = random.sample(range(ACCOUNTS), random.randint(2, 5))
        rows += [(payer, ring[n - 1], now - n) for n, payer in enumerate(ring)]
    rows.sort(key=lambda row: row[2])
    lines = [f"acct{a},acct{b},{at},{random.randint(5, 900)}" for a, b, at in rows]
    if random.random() < 0.3:
        mule, *senders = random.sample(range(ACCOUNTS), random.randint(6, 9))
        lines += [f"acct{each},acct{mule},{now},{random.randint(901, 999)}" for each in senders]
    if random.random() < 0.1:
        lines.append(f"acct1,,{now},20")
    return "src,dst,time,amount\n" + "\n".join(lines) + "\n"


def main(folder: Path) -> None:
    while True:
        now = int(time.time())
        (folder / "_writing").write_text(payments(now))
        (folder / "_writing").rename(folder / f"{now}.csv")
        for old in sorted(folder.glob("*.csv"))[:-KEPT_FILES]:
            old.unlink()
        time.sleep(SECONDS)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
