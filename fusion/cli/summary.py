"""The table that closes a run."""

from collections.abc import Iterable, Sequence

from fusion.ledger import Ledger

USED = ("sent", "fused", "initialized", "reset", "held", "written", "stored")


def summary(ledgers: Iterable[Ledger]) -> str:
    rows = [["node", "read", "used", "dropped", "outcomes"]]
    for ledger in ledgers:
        for part, counts in (ledger.snapshot() or {"": {}}).items():
            read, used = sum(counts.values()), sum(counts.get(outcome, 0) for outcome in USED)
            by_count = sorted(counts.items(), key=lambda item: (item[0] not in USED, -item[1]))
            outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in by_count)
            name = f"{ledger.node}.{part}" if part else ledger.node
            rows.append([name, f"{read:,}", f"{used:,}", f"{read - used:,}", outcomes])
    return table(rows, "<>>><")


def table(rows: Sequence[Sequence[str]], alignment: str) -> str:
    """Plain text, which reads the same in a terminal, a pipe and a journal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(alignment, widths, strict=True))
    return "\n".join(layout.format(*row).rstrip() for row in rows)
