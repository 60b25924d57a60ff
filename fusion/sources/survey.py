"""What a log's times show before it is run: how dates are written, and which way they go."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from fusion.formats.dates import has_year_last, is_day_first, look_serial, packed_pattern
from fusion.ledger import excerpt
from fusion.messages import Fields
from fusion.sources.envelope import Envelope

SAMPLE = 1000

Records = Callable[[], Iterator[Fields]]


def settle_dates(records: Records, envelope: Envelope, *, has_unit: bool) -> None:
    """Raises ValueError for times that can be read in two ways."""
    written = map(envelope.written_time, islice(records(), SAMPLE))
    sample = [value for value in written if value not in (None, "")]
    if any(map(has_year_last, sample)):
        envelope.day_first = is_day_first(map(envelope.written_time, records()))
    elif sample and not has_unit and all(map(packed_pattern, sample)):
        raise ValueError(
            f"{excerpt(sample[0])} can be a date or a count. "
            f'Under `time`, give `format: "{packed_pattern(sample[0])}"` or a `unit`'
        )
    elif not has_unit and look_serial(sample):
        raise ValueError(
            f"{excerpt(sample[0])} can be seconds or a spreadsheet's count of days. "
            "Under `time`, give `format: serial` or `unit: s`"
        )


def span_reversed(records: Records, envelope: Envelope) -> int:
    """If nearly every step of each key goes back: how far the furthest gets. Else zero."""
    first: dict[str | None, int] = {}
    latest: dict[str | None, int] = {}
    steps: Counter[bool] = Counter()
    for record in islice(records(), 20 * SAMPLE):
        try:
            stamp = envelope.stamp_of(record)
        except ValueError:
            continue
        if stamp != (before := latest.get(key := envelope.key_of(record), stamp)):
            steps[stamp > before] += 1
        latest[key] = stamp
        first.setdefault(key, stamp)
        if steps.total() >= SAMPLE:
            break
    if steps[False] < 2 or steps[False] <= 9 * steps[True]:
        return 0
    return max(first[key] - stamp for key, stamp in latest.items())
