"""Tables and serial logs, whatever wrote them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from ecgwatch.readers.columns.roles import Column, Roles, assign_roles, find_times
from ecgwatch.readers.columns.series import scan
from ecgwatch.readers.leads import (
    Signal,
    choose_leads,
    ecg_rank,
    is_plain_flag,
    is_something_else,
    words,
)
from ecgwatch.readers.recording import Chunk
from ecgwatch.readers.stored import LeadChoice, Rate, Request, StoredLead
from ecgwatch.readers.text.cells import Kind, Numbers, Stamps, clean, kind_of
from ecgwatch.readers.text.decoding import Progress
from ecgwatch.readers.text.dialect import Columns
from ecgwatch.readers.text.layout import Layout, find_layout
from ecgwatch.readers.text.packets import count_packed, unpack
from ecgwatch.readers.text.rows import RowReader, Skipped, raised, read_column
from ecgwatch.readers.text.strays import find_bands
from ecgwatch.readers.timing.clock import typical_step
from ecgwatch.readers.timing.order import Rows
from ecgwatch.readers.units import MILLIVOLTS, names_a_rate, voltage_unit

Lines = Callable[[Progress], Iterator[list[str]]]

_HEAD_LINES = 20_000
_HEAD_CHARS = 2_000_000
_MAX_TAGS = 20
_TAG_NAMES = {"type", "sensor", "channel", "signal", "lead", "measurement", "stream", "topic"}
_NUMBERS_LEADS = re.compile(r"(channel|chan|ch|lead|sensor)( (id|no|nr|number|index))?")
_SCATTERED_RUNS = 10
# A QRS complex is a few millivolts. Beyond this, the column is an amplifier's output or counts.
_MAX_SWING_MV = 50


class _Sample(NamedTuple):
    """The first rows that can be samples, and their columns of numbers and stamps."""

    layout: Layout
    cells: Columns
    tags: dict[int, str]
    other_tags: list[str]  # of the other leads, where leads take turns
    places: list[int]  # where each of `columns` is in a row
    numbers: dict[int, Numbers]
    columns: list[Column]


def read_table(lines: Lines, request: Request) -> StoredLead:
    """Open the table that `lines` gives, a block at a time, each time it is called."""
    head = _head(lines)
    layout = find_layout(head)
    notes: list[str] = []
    sample, wanted = _sample(head, layout, request.lead, notes)
    columns = sample.columns
    if wanted is None and (packed := count_packed(columns)):
        return _read_packed(lines, sample, packed, request)
    roles = assign_roles(columns, wanted, notes)
    reader = _row_reader(sample, roles, request)
    skipped = Skipped()

    def read(*, timed: bool, first: bool) -> Iterator[Rows]:
        blocks = lines(request.progress if first else lambda share: None)
        return reader.read(blocks, skipped if first else Skipped(), timed=timed)

    preamble = layout.preamble
    stored = scan(read, columns, roles, request, format=preamble.format)
    rates = (preamble.rate, *stored.rates, preamble.field_rate, *_rate_columns(columns))
    stored.rates = [rate for rate in rates if rate]
    stored.remark_rate = preamble.remark_rate
    stored.unit = stored.unit or preamble.unit
    stored.notes = notes + stored.notes + _skipped_notes(skipped)
    stored.others = [*sample.other_tags] or stored.others
    _recognise(stored, layout, columns[roles.lead])
    if len(preamble.steps_mv) == len(layout.kinds):
        _calibrate(stored, preamble.steps_mv[sample.places[roles.lead]])
    else:
        _doubt_unit(stored, columns[roles.lead], request)
    return stored


def _head(lines: Lines) -> list[str]:
    """The first lines: enough to hold many samples, even after a long lead off."""
    head: list[str] = []
    chars = 0
    for line in chain.from_iterable(lines(lambda share: None)):
        if "!" not in line or len(head) < _HEAD_LINES // 10 or not line.rstrip().endswith("!"):
            head.append(line)
            chars += len(line)
        if len(head) >= _HEAD_LINES or chars >= _HEAD_CHARS:
            break
    return head


def _sample(
    head: Sequence[str], layout: Layout, wanted: LeadChoice | None, notes: list[str]
) -> tuple[_Sample, LeadChoice | None]:
    lines = layout.dialect.with_numbers(head[layout.first_line :])
    cells = layout.dialect.columns(lines)
    others: list[str] = []
    tags, wanted = _choose_tag(layout, cells, wanted, notes, others)
    for column, tag in tags.items():
        lines = list(compress(lines, (clean(cell) == tag for cell in cells(column))))
        cells = layout.dialect.columns(lines)
    places = [i for i, kind in enumerate(layout.kinds) if kind in (Kind.NUMBER, Kind.STAMP)]
    places = [place for place in places if place not in tags]
    numbers = {place: Numbers.learn(cells(place)) for place in places}
    columns = [
        Column(
            _signal(layout, place, tags, numbers[place]),
            read_column(cells, place, layout, numbers, Stamps()),
            stamps=layout.kinds[place] is Kind.STAMP,
        )
        for place in places
    ]
    return _Sample(layout, cells, tags, others, places, numbers, columns), wanted


def _read_packed(lines: Lines, sample: _Sample, packed: int, request: Request) -> StoredLead:
    clocks = [time for time in find_times(sample.columns[:-packed]) if not time.counts]
    first = sample.places[-packed]
    time = sample.places[clocks[0].index] if clocks else None
    stored = read_table(
        lambda progress: unpack(lines(progress), sample.layout, first, time), request
    )
    stored.format = f"text with {packed} samples a line"
    return stored


def _row_reader(sample: _Sample, roles: Roles, request: Request) -> RowReader:
    layout, places, tags = sample.layout, sample.places, dict(sample.tags)
    lead, values = places[roles.lead], sample.columns[roles.lead].head
    if layout.dialect.log and lead and layout.kinds[lead - 1] is Kind.WORDS:
        for label, _ in _count_tags(sample.cells(lead - 1)).most_common(1):
            tags.setdefault(lead - 1, label)
    flags = [places[index] for index in roles.lead_off] + [
        place
        for place, signal in enumerate(layout.signals)
        if layout.kinds[place] is Kind.WORDS and is_plain_flag(signal)
    ]
    empty = np.isnan(values)
    for flag in flags:
        empty &= ~raised(sample.cells(flag))
    empty_runs = np.count_nonzero(np.diff(empty.astype(int)) == 1)
    measured = len(places) - len(roles.lead_off)
    return RowReader(
        layout=layout,
        numbers=sample.numbers,
        lead=lead,
        time=places[roles.times[0].index] if roles.times else None,
        lead_off=flags,
        tags=tags,
        bands=find_bands(values, request.rate_hz or _rough_rate(sample.columns, roles)),
        drop_empty=bool(roles.times and measured > 2 and empty_runs >= _SCATTERED_RUNS),
    )


def _choose_tag(
    layout: Layout,
    cells: Columns,
    wanted: LeadChoice | None,
    notes: list[str],
    others: list[str],
) -> tuple[dict[int, str], LeadChoice | None]:
    """Where a column says what each row measures, the ECG's word, and what is left of --lead.

    The words of the other leads are added to `others`.
    """
    for column, kind in enumerate(layout.kinds):
        if kind is Kind.NUMBER and (tags := _numbered_leads(layout, cells, column)):
            # A number that is none of them is that of a column.
            if isinstance(wanted, str) and wanted in tags:
                return {column: wanted}, None
            notes.append(
                f"its rows are of the leads {', '.join(tags)} in turn, and {tags[0]} is read; "
                "--lead chooses another"
            )
            others += tags[1:] if wanted is None else []
            return {column: tags[0]}, wanted
        if kind is not Kind.WORDS:
            continue
        counts = _count_tags(cells(column))
        usual = [tag for tag, count in counts.most_common() if count > 2]
        signals = [Signal(tag, None, number) for number, tag in enumerate(usual, 1)]
        labels = layout.dialect.log and layout.kinds[column + 1 : column + 2] == [Kind.NUMBER]
        named = _TAG_NAMES & set(words(layout.signals[column].name))
        measures = any("ecg" in words(tag) for tag in usual) or (
            named and all(ecg_rank(s) is not None or is_something_else(s) for s in signals[:2])
        )
        if not 1 < len(usual) <= _MAX_TAGS or not (labels or measures):
            continue
        for tag in usual:
            if isinstance(wanted, str) and words(tag) == words(wanted):
                return {column: tag}, None
        frequent = [
            signal
            for signal in signals
            if counts[signal.name] > 0.2 * counts[usual[0]] or ecg_rank(signal) is not None
        ]
        tag, *rest = (frequent[index].name for index in choose_leads(frequent, None, notes))
        others += rest if wanted is None else []
        return {column: tag}, wanted
    return {}, wanted


def _numbered_leads(layout: Layout, cells: Columns, column: int) -> list[str]:
    """The numbers in a column such as `channel`, if it says which of several leads a row is of."""
    if layout.kinds.count(Kind.NUMBER) < 2 or not _NUMBERS_LEADS.fullmatch(
        " ".join(words(layout.signals[column].name))
    ):
        return []
    counts = Counter(map(clean, cells(column)))
    tags = [tag for tag, count in counts.items() if count > 2 and tag.isdecimal()]
    few = len(counts) <= _MAX_TAGS and all(len(tag) <= 2 for tag in tags)
    return sorted(tags, key=int) if few and len(tags) > 1 else []


def _count_tags(cells: Sequence[str]) -> Counter[str]:
    return Counter(clean(cell) for cell in cells if kind_of(cell) is Kind.WORDS)


def _signal(layout: Layout, place: int, tags: dict[int, str], numbers: Numbers) -> Signal:
    signal = replace(layout.signals[place], unit=numbers.unit or layout.signals[place].unit)
    return (
        replace(signal, name=tags[place - 1])
        if layout.dialect.log and place - 1 in tags
        else signal
    )


def _rough_rate(columns: Sequence[Column], roles: Roles) -> float | None:
    if not roles.times or (time := roles.times[0]).counts:
        return None
    return 1 / (typical_step(columns[time.index].head) * time.unit_s)


def _rate_columns(columns: Sequence[Column]) -> Iterator[Rate]:
    for column in columns:
        values = np.unique(column.head[np.isfinite(column.head)])
        if names_a_rate(column.signal.name) and len(values) == 1:
            yield Rate(float(values[0]), column.signal.label("column"))


def _skipped_notes(skipped: Skipped) -> list[str]:
    notes = []
    if skipped.count:
        notes.append(
            f"lines left out, as they hold no sample of this lead: {skipped.count:,}, "
            f"the first at line {skipped.first_line:,}"
        )
    if skipped.blank:
        notes.append(f"empty lines taken as spacing, not as missing samples: {skipped.blank:,}")
    return notes


def _recognise(stored: StoredLead, layout: Layout, lead: Column) -> None:
    """Name the apps whose exports are plain tables, and supply what they leave unsaid."""
    names = [" ".join(words(signal.name)) for signal in layout.signals]
    if "sensor timestamp ns" in names:
        stored.format = "Polar Sensor Logger"
    elif names[0] in ("elapsed time", "sample interval", "time and date"):
        stored.format = "PhysioBank ATM"
    elif (
        {"time", "ecg"} <= set(names)
        and any(rate.source.endswith(" ns") and 125 < rate.hz < 135 for rate in stored.rates)
        and np.nanmedian(np.abs(lead.head)) < 5
        and (np.nan_to_num(lead.head) % 1).any()
    ):
        stored.format, stored.unit = "Polar ECGLogger", stored.unit or "mV"


def _calibrate(stored: StoredLead, step_mv: float) -> None:
    """Turn a column of counts into millivolts."""
    counts = stored.read
    stored.read = lambda: (Chunk(samples * step_mv, off) for samples, off in counts())
    stored.unit, stored.gain = "mV", stored.gain / step_mv


def _doubt_unit(stored: StoredLead, lead: Column, request: Request) -> None:
    unit = voltage_unit(stored.unit)
    steps = np.array_split(lead.head[np.isfinite(lead.head)], 10)
    swings = [np.ptp(part) for part in steps if len(part)]
    if unit and swings and (swing_mv := min(swings) * MILLIVOLTS[unit]) > _MAX_SWING_MV:
        stored.unit = None
        if not request.unit:
            stored.notes.append(
                f"in {unit} it swings by {swing_mv:,.0f} mV, too much for an ECG on the skin, "
                "so it is read as uncalibrated; --unit overrides that"
            )
