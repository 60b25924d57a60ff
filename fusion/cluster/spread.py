"""Which worker should ask for which partition. The servers' pins decide who has it."""

import hashlib
from collections import Counter
from collections.abc import Sequence


def spread(partitions: int, workers: Sequence[str]) -> list[str]:
    """Shares that differ by one at most. Rendezvous hashing moves few when workers change."""
    share, spare = divmod(partitions, len(workers))
    wishes = sorted(
        (hashlib.blake2b(f"{worker} {number}".encode(), digest_size=8).digest(), number, worker)
        for worker in workers
        for number in range(partitions)
    )
    owners: dict[int, str] = {}
    counts: Counter[str] = Counter()
    for _, number, worker in wishes:
        if number not in owners and counts[worker] < share + (spare > 0):
            spare -= counts[worker] == share
            owners[number] = worker
            counts[worker] += 1
    return [owners[number] for number in range(partitions)]
