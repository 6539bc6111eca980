"""The labels of a patient's regular windows, from which the lasting ones' episodes are made.

Each window has a small item, so it does not matter in what order they come, or how often.
"""

import math
from collections import defaultdict
from contextlib import suppress

from ecgwatch.rhythms import Rhythm, for_episodes
from lambdas.store.archived_findings import RHYTHMS
from lambdas.store.table import ConflictError, Swap, Table
from lambdas.store.windows import PatientWindow

Stream = tuple[str, int, int]  # the device, its boot, and the index of the stream's first sample


def save_rhythm(table: Table, window: PatientWindow, rhythm: Rhythm, *, expires_at: float) -> None:
    """The first answer for a window stands."""
    kept = for_episodes(rhythm)
    item = {
        "stream": [window.device, window.boot, window.origin],
        "start_s": kept.start_s,
        "labels": kept.labels,
        "probabilities": kept.probabilities,
        "expires_at": int(expires_at),
    }
    # Windows that arrive in a burst share a time.
    unique = f"{window.boot}#{window.origin}#{window.start_s}"
    key = RHYTHMS.key(window.patient, window.start_at, unique)
    with suppress(ConflictError):
        table.write(swap=Swap(key, {name: (None, value) for name, value in item.items()}))


def regular_rhythms(
    table: Table, bucket: str, patient: str, since: float = 0, until: float = math.inf
) -> dict[Stream, list[Rhythm]]:
    """Those that start between two Unix times. A stream that has none gives an empty list."""
    found: dict[Stream, list[Rhythm]] = defaultdict(list)
    for item in RHYTHMS.items(table, bucket, patient, since, until):
        device, boot, origin = item["stream"]
        rhythm = Rhythm(float(item["start_s"]), tuple(item["labels"]), item["probabilities"])
        found[device, int(boot), origin].append(rhythm)
    return found
