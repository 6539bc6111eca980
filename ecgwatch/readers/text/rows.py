"""Reads a table's rows, and leaves out the lines that are not samples of its lead."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.readers.stored import Floats
from ecgwatch.readers.text.cells import Kind, Numbers, Stamps, clean, kind_of, says_lead_off
from ecgwatch.readers.text.dialect import SEPARATORS, Columns, is_comment
from ecgwatch.readers.text.layout import Layout
from ecgwatch.readers.text.strays import Band
from ecgwatch.readers.timing.order import Rows
from ecgwatch.readers.units import is_other_quantity

# In a table of one column an empty cell is an empty line. Fewer in a row are just spacing.
_BLANK_RUN = 3
_RAISED = re.compile(r"(?i)\+?1([.,]0*)?(e[+-]?0+)?|true|yes")


class _Line(IntEnum):
    SAMPLE = 0  # perhaps a missing one
    LEAD_OFF = 1
    BLANK = 2
    OTHER = 3


@dataclass
class Skipped:
    """The lines that were left out."""

    count: int = 0
    first_line: int = 0
    blank: int = 0


class RowReader(NamedTuple):
    """Which cells to take from each row, and how they are spelled."""

    layout: Layout
    numbers: dict[int, Numbers]
    lead: int
    time: int | None
    lead_off: Sequence[int]
    tags: dict[int, str]  # the word that a row of the lead has in a column
    bands: Sequence[Band]
    drop_empty: bool  # an empty cell is another sensor's row; the clock shows any gap

    def read(self, blocks: Iterable[list[str]], skipped: Skipped, *, timed: bool) -> Iterator[Rows]:
        """The samples in these blocks of lines."""
        stamps = Stamps()
        seen = blanks = 0
        for block in blocks:
            lines = block[max(self.layout.first_line - seen, 0) :]
            seen += len(block)
            if not lines:
                continue
            columns = self.layout.dialect.columns(lines)
            values, kinds = self._values(lines, columns)
            others = np.flatnonzero(kinds == _Line.OTHER)
            if len(others) and not skipped.count:
                skipped.first_line = seen - len(lines) + int(others[0]) + 1
            skipped.count += len(others)
            kept = kinds <= _Line.LEAD_OFF
            rows = Rows(values[kept], kinds[kept] == _Line.LEAD_OFF, None)
            if self.time is None:
                runs, blanks = _blank_runs(kinds == _Line.BLANK, blanks)
                skipped.blank += int(runs[runs < _BLANK_RUN].sum())
                runs[runs < _BLANK_RUN] = 0
                holes: NDArray[np.intp] = np.repeat(np.cumsum(kept) - kept, runs)
                yield Rows(
                    np.insert(rows.values, holes, np.nan), np.insert(rows.lead_off, holes, 0), None
                )
            elif timed:
                times = read_column(columns, self.time, self.layout, self.numbers, stamps)
                yield rows._replace(times=times[kept])
            else:
                yield rows

    def _values(self, lines: Sequence[str], columns: Columns) -> tuple[Floats, NDArray[np.uint8]]:
        """Each line's value, and what kind of line it is."""
        values = self.numbers[self.lead].parse(columns(self.lead))
        foreign = np.zeros(len(lines), dtype=bool)
        foreign[list(self._foreign(columns))] = True
        values[foreign] = np.nan
        for band in self.bands:
            values[band.strays(values)] = np.nan
        kinds = np.zeros(len(lines), dtype=np.uint8)
        odd = np.flatnonzero(np.isnan(values))
        odd_lines = [lines[index] for index in odd.tolist()]
        known = {line: self._kind(line) for line in set(odd_lines)}
        kinds[odd] = [known[line] for line in odd_lines]
        kinds[foreign & (kinds == _Line.SAMPLE)] = _Line.OTHER
        for flag in self.lead_off:
            kinds[raised(columns(flag)) & (kinds == _Line.SAMPLE)] = _Line.LEAD_OFF
        values[kinds == _Line.LEAD_OFF] = np.nan
        return values, kinds

    def _foreign(self, columns: Columns) -> Iterator[int]:
        """The rows whose other cells show that they hold some other measurement."""
        for column, tag in self.tags.items():
            cells = columns(column)
            others = {cell for cell in set(cells) if clean(cell) != tag}
            yield from (index for index, cell in enumerate(cells) if cell in others)
        for column in {0, self.time or 0} & self.numbers.keys() - {self.lead}:  # "Total"
            cells = columns(column)
            if re.search(r"\n ?[^\W\d]{2}", "\n" + "\n".join(cells)):
                yield from (index for index, cell in enumerate(cells) if _is_word(cell))
        if self.layout.dialect.log and not self.layout.signals[self.lead].unit:  # "72 bpm"
            cells = columns(self.lead + 1)
            if units := set(filter(is_other_quantity, set(cells))):
                pairs = enumerate(zip(cells, columns(self.lead + 2), strict=True))
                yield from (index for index, (cell, more) in pairs if cell in units and not more)

    def _kind(self, line: str) -> _Line:
        """What a line is that has no value for the lead."""
        if not line.strip(SEPARATORS + " "):
            return _Line.BLANK
        kinds = [kind_of(cell) for cell in self.layout.dialect.split([line])[0]]
        after_time = kind_of(re.sub(r"^[\d\s:.,;>-]+", "", line))
        if says_lead_off(kinds, self.layout.kinds) or after_time is Kind.LEAD_OFF:
            return _Line.LEAD_OFF
        wordy = any(
            kind is Kind.WORDS and usual in (Kind.NUMBER, Kind.STAMP)
            for kind, usual in zip(kinds, self.layout.kinds, strict=False)
        )
        empty = kinds[self.lead : self.lead + 1] == [Kind.MISSING]
        missing = empty and not (wordy or self.drop_empty or is_comment(line))
        return _Line.SAMPLE if missing else _Line.OTHER


def raised(cells: Sequence[str]) -> NDArray[np.bool_]:
    """Where a column of flags says yes."""
    said = {cell: bool(_RAISED.fullmatch(clean(cell))) for cell in set(cells)}
    return np.array([said[cell] for cell in cells], dtype=np.bool_)


def read_column(
    columns: Columns, column: int, layout: Layout, numbers: dict[int, Numbers], stamps: Stamps
) -> Floats:
    """A column of numbers, or of stamps together with any column of dates before it."""
    cells = columns(column)
    if layout.kinds[column] is not Kind.STAMP:
        return numbers[column].parse(cells)
    if column and layout.kinds[column - 1] is Kind.DATE:
        dates = columns(column - 1)
        tidy = {date: clean(date) for date in set(dates)}
        cells = [f"{tidy[date]} {cell.strip()}" for date, cell in zip(dates, cells, strict=True)]
    return stamps.parse(cells)


def _is_word(cell: str) -> bool:
    return cell.strip()[:2].isalpha() and kind_of(cell) is Kind.WORDS


def _blank_runs(blank: NDArray[np.bool_], carried: int) -> tuple[NDArray[np.intp], int]:
    """How many blank lines stand just above each other line, and how many end the block."""
    runs = np.zeros(len(blank), dtype=np.intp)
    filled = np.flatnonzero(~blank)
    if not len(filled):
        return runs, carried + len(blank)
    runs[filled] = np.diff(filled, prepend=-1 - carried) - 1
    return runs, len(blank) - 1 - int(filled[-1])
