"""Labelled windows of every database, filtered as the monitor filters them."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgwatch.findings import WINDOW_S
from ecgwatch.findings import WORKING_RATE_HZ as RATE
from ecgwatch.models.inference import Array
from ecgwatch.signal.baseline import remove_baseline
from training.data import holters, own
from training.data.augment import working_leads
from training.data.recordings import Labelled, load, person
from training.data.split import people
from training.data.strips import has_strips, load_strips
from training.models.rhythm import truth

SAMPLES = WINDOW_S * RATE
HOSPITALS = ("ptbxl", "chapman")
AMBULATORY = ("mitdb", "svdb", "nsrdb", "vfdb", "cudb", "cinc2015", "cinc2017", "ludb")
HOLTERS = ("afpdb", "aftdb")

_QUICK_EVERY = 12
_TUNING_WINDOWS = 3
_MOST_S = 2400  # of a recording of PhysioNet's; more of one person teaches little

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Example:
    """Ten seconds, and what is known of them."""

    person: str  # such as "mitdb/100"
    leads: Array  # lead by sample
    targets: Array  # for each label: 1, 0, or NaN if it is not known
    lead: int = 0  # the one to score on
    beats: Array | None = None  # in samples, if every beat is a conducted sinus beat
    diagnoses: frozenset[str] | None = None  # of a hospital's strip

    @property
    def database(self) -> str:
        return self.person.partition("/")[0]

    @property
    def samples(self) -> Array:
        return np.asarray(self.leads[self.lead])


def read(data: Path, part: str, *, quick: bool = False, hop_s: float = WINDOW_S) -> list[Example]:
    """Everyone in train, validation or test. A quick run takes a share of the public databases."""
    every = _QUICK_EVERY if quick else 1
    found = [one for name in HOSPITALS for one in _strips(data, name, part, every)]
    for record in (*_records(data, part, every), *own.read(data, part)):
        found += cut(record, hop_s)
    return found


def cut(record: Labelled, hop_s: float = WINDOW_S) -> Iterator[Example]:
    """A recording's windows that are whole, and of which something is known."""
    is_own = record.database == own.DATABASE
    leads = np.nan_to_num(record.leads).astype(np.float32) if is_own else _filtered(record)
    missing_s = np.flatnonzero(np.isnan(record.leads[0])) / record.rate_hz
    last = leads.shape[1] - SAMPLES
    # An alarm's label is for the end of its record.
    starts = range(last % SAMPLES * (record.database == "cinc2015"), last + 1, round(hop_s * RATE))
    for start in starts:
        span = start / RATE, start / RATE + WINDOW_S
        # cudb marks the clipped peaks of VF as missing, and the monitor bridges those too.
        if np.ptp(missing_s.searchsorted(span)) > (0 if is_own else record.rate_hz):
            continue
        if known := truth.of_window(record, *span):
            inside = slice(*record.beats_s.searchsorted(span))
            plain = known.get("sinus") and {*record.labels[inside]} == {"N"}
            yield Example(
                person(record.database, record.name),
                leads[:, start : start + SAMPLES],
                truth.targets(known),
                beats=(record.beats_s[inside] * RATE - start).astype(np.float32) if plain else None,
            )


def thinned(examples: Iterable[Example], most: int) -> list[Example]:
    """At most so many windows of one person with the same labels, evenly spread."""
    return [
        group[index]
        for group in alike(examples)
        for index in np.linspace(0, len(group) - 1, min(most, len(group))).astype(int)
    ]


def alike(examples: Iterable[Example]) -> list[list[Example]]:
    """Grouped by person and labels."""
    groups = defaultdict(list)
    for example in examples:
        groups[example.person, (example.targets == 1).tobytes()].append(example)
    return list(groups.values())


def _strips(data: Path, database: str, part: str, every: int) -> Iterator[Example]:
    if not has_strips(data, database):
        _log.warning("going on without %s; `ecgwatch data fetch %s` gets it", database, database)
        return
    for strip in load_strips(data, database, part, every=every):
        if (leads := _filtered(strip.record)).shape[1] == SAMPLES:
            targets = truth.targets(truth.of_diagnoses(strip.labels))
            name = f"{database}/{strip.record.name}"
            yield Example(name, leads, targets, strip.lead, diagnoses=strip.labels)


def _records(data: Path, part: str, every: int) -> Iterator[Labelled]:
    for database in (*AMBULATORY, *(name for name in HOLTERS if holters.has_holters(data, name))):
        names = people(database, part)
        if (database, part) == ("mitdb", "test"):
            names += people(database, "test_paced")
        for name in names[:: min(every, 3) if database == "mitdb" else every]:
            record = (holters.load if database in HOLTERS else load)(data, database, name)
            yield replace(record, leads=record.leads[:, : int(_MOST_S * record.rate_hz)].copy())


def _filtered(record: Labelled) -> Array:
    return np.array([remove_baseline(lead) for lead in working_leads(record)], np.float32)


def for_tuning(examples: Sequence[Example]) -> list[Example]:
    """Few enough windows of each Holter patient for the strips to count, and both limb leads."""
    strips = [one for one in examples if one.database in HOSPITALS]
    others = thinned((one for one in examples if one.database not in HOSPITALS), _TUNING_WINDOWS)
    return [*(replace(one, lead=lead) for one in strips for lead in (0, 1)), *others]
