"""Works out a table's layout from its first lines: where it starts, and what its columns hold."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.readers.leads import Signal, ecg_rank
from ecgwatch.readers.text.cells import Kind, Numbers, clean, kind_of, says_lead_off
from ecgwatch.readers.text.dialect import (
    SEPARATORS,
    Dialect,
    find_dialect,
    is_comment,
    split_quoted,
    spread_over,
)
from ecgwatch.readers.text.preamble import Preamble, read_apple, read_preamble
from ecgwatch.readers.units import is_unit, unit_in_name

_MIN_ROWS = 8
_SAMPLED_ROWS = 2000
_MAX_NAME_WORDS = 6
_LABELS = (Kind.WORDS, Kind.MISSING)  # a column that always says lead_off counts as empty
_VALUES = (Kind.NUMBER, Kind.STAMP)


class Layout(NamedTuple):
    """A table's shape."""

    dialect: Dialect
    preamble: Preamble
    first_line: int  # of the samples, from 0
    kinds: list[Kind]  # what each column mostly holds
    signals: list[Signal]  # each column's name and unit


def find_layout(lines: Sequence[str]) -> Layout:
    """The layout of the table that these lines begin."""
    apple = read_apple(lines)
    dialect = Dialect() if apple else find_dialect(lines)
    filled = dialect.with_numbers(lines)
    if len(filled) < _MIN_ROWS:
        rows = dialect.split(lines)
        if sum(Kind.LEAD_OFF in map(kind_of, row) for row in rows) >= _MIN_ROWS:
            raise InputError("the lead is off throughout; check the electrodes, and record again")
        raise InputError(
            "it has no table of samples; give a recording of an ECG, with one sample a line"
        )
    sampled = dialect.split(spread_over(filled, _SAMPLED_ROWS))
    kinds, dense = _column_kinds(sampled, dialect)
    prose = dialect.log and kinds.count(Kind.WORDS) > 2 * kinds.count(Kind.NUMBER) + 1
    if Kind.NUMBER not in kinds or prose:
        raise InputError("it has no column of numbers; give a recording of an ECG")
    first_line = _first_row(lines, dialect, kinds, dense)
    above = [line for line in lines[:first_line] if line.strip(SEPARATORS + '" ')]
    preamble = apple or read_preamble(above)
    names, units = _header(above, dialect, kinds)
    if preamble.names:
        names, units = preamble.names, []
    elif 1 < len(preamble.leads) <= len(kinds) <= len(preamble.leads) + 1 and not any(
        ecg_rank(Signal(name)) is not None for name in names[1:]
    ):
        # A column that is no lead is the time, which comes first.
        names = [""] * (len(kinds) - len(preamble.leads)) + preamble.leads
    signals = []
    for index in range(len(kinds)):
        name = names[index] if index < len(names) else ""
        if not name and dialect.log and index and kinds[index - 1] in _LABELS:
            name = _commonest(sampled, index - 1)
        unit = (units[index] if index < len(units) else None) or unit_in_name(name)
        if not unit and kinds[index : index + 2] == [Kind.NUMBER, Kind.WORDS]:
            following = _commonest(sampled, index + 1, share=0.8)
            unit = (
                following if is_unit(following) and Kind.NUMBER not in kinds[index + 2 :] else None
            )
        signals.append(Signal(name, unit, index + 1))
    return Layout(dialect, preamble, first_line, kinds, signals)


def _commonest(rows: Sequence[Sequence[str]], index: int, share: float = 0) -> str:
    """The word that a column mostly has; empty if less than `share` of the rows have it."""
    word, count = Counter(clean(row[index]) for row in rows if index < len(row)).most_common(1)[0]
    return word if count >= share * len(rows) else ""


def _column_kinds(rows: Sequence[Sequence[str]], dialect: Dialect) -> tuple[list[Kind], list[int]]:
    """What each column holds, and which columns have a value in nearly every row."""
    width = sorted(map(len, rows))[int(0.98 * len(rows))]
    kinds, dense = [], []
    for index in range(width):
        counts = Counter(map(kind_of, [row[index] for row in rows if index < len(row)]))
        del counts[Kind.MISSING], counts[Kind.LEAD_OFF]
        kind, count = counts.most_common(1)[0] if counts else (Kind.MISSING, 0)
        # Samples may be outnumbered by other measurements' rows. In a log those have labels.
        if kind is Kind.WORDS and not dialect.log and counts[Kind.NUMBER] > 0.2 * len(rows):
            kind = Kind.NUMBER
        kinds.append(kind)
        if kind in _VALUES and count > 0.5 * len(rows):
            dense.append(index)
    while kinds[-1] is Kind.MISSING:
        kinds.pop()
    return kinds, dense or [index for index, kind in enumerate(kinds) if kind in _VALUES]


def _first_row(
    lines: Sequence[str], dialect: Dialect, kinds: Sequence[Kind], dense: Sequence[int]
) -> int:
    def fits(row: Sequence[str]) -> bool:
        found = [kind_of(cell) for cell in row]
        if says_lead_off(found, kinds):
            return True
        if len(row) <= dense[-1] or not any(cell.strip() for cell in row):
            return False
        if len(dense) > 1 and found[dense[0]] is kinds[dense[0]] and len(row) >= len(kinds):
            return True
        return all(found[index] in (kinds[index], Kind.MISSING) for index in dense) and (
            any(found[index] is kinds[index] for index in dense) or len(kinds) == 1
        )

    def candidates(first: int) -> Iterator[int]:
        filled = (i for i in range(first, len(lines)) if lines[i].strip(SEPARATORS + " "))
        return (i for i in filled if not is_comment(lines[i]))

    def rows_from(first: int, count: int) -> list[list[str]]:
        return dialect.split([lines[i] for i in islice(candidates(first), count)])

    for at, index in enumerate(candidates(0)):
        own, *following = rows_from(index, 3)
        # pandas names unnamed columns 0, 1, 2, and leaves the name of its index empty.
        cells = [clean(cell) for cell in own]
        numbered = [str(number) for number in range(len(cells))]
        if len(cells) > 1 and (cells == ["", *numbered[:-1]] or cells == numbered[:] != ["0", "1"]):
            continue
        if all(re.fullmatch(r"-{3,}", cell) for cell in cells) and at:  # a rule under the names
            continue
        if Kind.WORDS in map(kind_of, cells) and all(map(is_unit, cells)):  # such as 0.004 s, mV
            continue
        if cells == ["0"] and _is_never_zero(
            [row[0] for row in rows_from(index + 1, _SAMPLED_ROWS)]
        ):
            continue
        # A figure on a line of its own, with the columns' names still to come, is no sample.
        if fits(own) and all(fits(row) or re.search(r"\d", "".join(row)) for row in following):
            return index
    raise InputError("its rows have no columns in common; save it as a table, one sample a line")


def _is_never_zero(cells: Sequence[str]) -> bool:
    """Whether a bare 0 would stand out among these: they all have decimals, or lie far from it."""
    values = Numbers().parse(cells[:_SAMPLED_ROWS])
    values = values[np.isfinite(values)]
    if len(values) < _MIN_ROWS:
        return False
    decimals = all(re.search(r"\d[.,]\d", cell) for cell in cells[:_SAMPLED_ROWS])
    return decimals or bool(np.abs(values).min() > np.ptp(values))


def _header(
    above: Sequence[str], dialect: Dialect, kinds: Sequence[Kind]
) -> tuple[list[str], list[str | None]]:
    """The columns' names and units, from the nearest lines above them that can be such."""
    names: list[str] = []
    units: list[str] = []
    for line in reversed(above[-4:]):
        cells = _header_cells(line, dialect, kinds)
        if not cells:
            continue
        if not units and all(is_unit(cell) or kind_of(cell) is Kind.MISSING for cell in cells):
            units = cells
        elif all(kind_of(cell) in (Kind.WORDS, Kind.MISSING, Kind.LEAD_OFF) for cell in cells):
            names = cells
            break
    return names or units, [clean(unit) if is_unit(unit) else None for unit in units]


def _header_cells(line: str, dialect: Dialect, kinds: Sequence[Kind]) -> list[str]:
    """The line divided in the first way that gives each column a cell; empty if none does."""
    commented = is_comment(line)
    if dialect.wrapped:
        line = dialect.separator.join(dialect.split([line])[0])
    line = re.sub(r"^\s*(#|%|//)+(?![,;\t])", "", line)
    splits = [split_quoted(line, mark) for mark in dialect.separator + SEPARATORS if mark in line]
    if dialect.log:
        line = re.sub(r"^[\d:.]+ -> ", "time\t", line)
        splits += [
            re.split(pattern, line.strip())
            for pattern in (r"[\t,;]", r"\s{2,}|\t", r"\s+(?![\s(\[])")
        ]
    elif not splits:
        splits = [[line]]
    for split in splits:
        cells = [cell.strip().strip("'\"").strip() for cell in split]
        while len(cells) > len(kinds) and not cells[-1]:
            cells.pop()
        # Columns that are empty so far still have names. A comment's prose must not pass for them.
        fits = len(cells) == len(kinds) or (
            len(cells) > len(kinds) and bool(dialect.separator) and not commented
        )
        named = sum(map(bool, cells))
        if (
            fits
            and named >= max(len(kinds) / 2, 1)
            and (named > 1 or not cells[0] or len(kinds) == 1)
        ):
            brief = 2 if commented else _MAX_NAME_WORDS
            if all(len(cell.split()) <= brief for cell in cells):
                return cells
    return []
