"""Works out how the lines of a table divide into cells."""

import csv
import random
import re
from collections.abc import Callable, Sequence
from itertools import filterfalse, pairwise, takewhile
from operator import methodcaller
from statistics import mode
from typing import NamedTuple, TypeVar

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.readers.text.cells import Kind, clean, has_number, kind_of

SEPARATORS = "\t;|,"
_SAMPLED_LINES = 400
_MAX_CHANNELS = 16
_MIN_SHARE = 0.25  # of the lines, that must be samples: the rest may be other measurements
# In a log, cells are divided by spaces, by the Arduino IDE's arrow and by a label's colon.
_LOG = r"-+>|[\s;|=>]|:(?!\d)|(?<=[^\d:]):|(?<=[A-Za-z]\d)(?<!T\d):|(?<=\d)(?=[muµμ]?V\b)"
_LOG_WITH_COMMAS = rf"(?:{_LOG}|(?<!:\d\d),|,(?!\d{{3}}\]?\s+\S))+"
_LOG_WITH_DECIMAL_COMMAS = rf"(?:{_LOG}|,(?!\d)|(?<!\d),)+"
_COMPOUND = re.compile(
    r"->|^[^\W\d][^:=]*[:=]\s*-?\d[\d.]*$|^[-+\d.,:]+\s+[-+\d]|\d ?[muµμ]?V$"
    r"|^[-+\d.,]+[;\t|]"
)
_DIGIT = re.compile(r"\d")
_INTEGER = re.compile(r"[+-]?\d+")
_COLON_PAIR = re.compile(r"[\d.]+:-?[\d.]+")

_Line = TypeVar("_Line")
Columns = Callable[[int], list[str]]


class Dialect(NamedTuple):
    """A separator, or a log's pattern, or neither: then each line is one number."""

    separator: str = ""
    log: str = ""
    wrapped: bool = False  # a spreadsheet with another separator has saved each line as one cell

    def split(self, lines: Sequence[str]) -> list[list[str]]:
        """The cells of each line."""
        if self.log:
            return [list(filter(None, cells)) for cells in map(re.compile(self.log).split, lines)]
        if self.wrapped:
            lines = [_unwrapped(line) for line in lines]
        text = "\n".join(lines)
        if not self.separator and lines:
            # A spreadsheet that took a decimal comma for a separator saves its own in its place.
            if any(mark in text for mark in SEPARATORS + '"'):
                text = re.sub(r"[\t;|,] ?", ",", text.replace('"', ""))
                return [[line.rstrip(", ")] for line in text.split("\n")]
            return [[line] for line in lines]
        if '"' not in text or not lines:
            return [line.split(self.separator) for line in lines]
        # Line by line, so that a stray quote cannot swallow the lines after it.
        return [split_quoted(line, self.separator) for line in lines]

    def with_numbers(self, lines: Sequence[str]) -> list[str]:
        """The lines that are no comment, and have a number in a cell."""
        rest = lines
        if not (self.log or self.wrapped):  # those that begin with a plain one need not be split
            plain = rf"-?[0-9]++(?:\.[0-9]++)?+[{re.escape(self.separator)}\n]"
            rest = re.findall(rf"\n(?!{plain})(.*)(?=\n)", "\n".join(["", *lines, ""]))
        pairs = zip(rest, self.split(rest), strict=True)
        others = {line for line, row in pairs if is_comment(line) or not has_number(row)}
        return list(filterfalse(others.__contains__, lines) if others else lines)

    def columns(self, lines: Sequence[str]) -> Columns:
        """The same cells, by column."""
        marks = self.separator or SEPARATORS
        text = "\n".join(lines)
        if not (self.log or self.wrapped or '"' in text):
            # An even table is split in one go, which is several times faster than line by line.
            if not any(mark in text for mark in marks):
                return lambda index: [""] * len(lines) if index else list(lines)
            counts = set(map(methodcaller("count", marks), lines))
            if self.separator and len(counts) == 1:
                cells, width = text.replace("\n", marks).split(marks), counts.pop() + 1
                return lambda index: cells[index::width] if index < width else [""] * len(lines)
        return columns_of(self.split(lines))


def columns_of(rows: Sequence[Sequence[str]]) -> Columns:
    """The rows by column, with an empty cell where a row is too short."""
    return lambda index: [row[index] if index < len(row) else "" for row in rows]


def split_quoted(line: str, separator: str) -> list[str]:
    """The cells of one line of CSV."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True)) or [""]
    except csv.Error:
        return [line]


def find_dialect(lines: Sequence[str]) -> Dialect:
    """The dialect that makes most sense of these lines."""
    numeric = list(filter(_DIGIT.search, lines))
    text = "".join(numeric)
    if any(mark in text for mark in "#%/"):
        numeric = list(filterfalse(is_comment, numeric))
    # Past any title, and in one piece, so that a column's course shows.
    sample = numeric[len(numeric) // 10 :]
    spread = spread_over(numeric, _SAMPLED_LINES)
    plain = [Dialect(separator) for separator in SEPARATORS]
    for dialect in (*plain, Dialect(",", wrapped=True), Dialect(";", wrapped=True), Dialect(":")):
        if dialect.separator not in "".join(spread):
            continue
        rows = [_without_padding(row) for row in dialect.split(spread)]
        if dialect.separator == ":" and not all(map(_COLON_PAIR.fullmatch, spread[1::2])):
            continue
        if sum(len(row) > 1 and _is_plain(row) for row in rows) <= _MIN_SHARE * len(rows):
            if _has_sparse_columns(lines, spread, dialect):
                return dialect
            continue
        bare = dialect.wrapped or '"' not in "".join(sample)
        pointed = all("." in left + right for row in rows for left, right in pairwise(row))
        if dialect.separator != "," or not bare or pointed:
            return dialect
        rows = [_without_padding(row) for row in dialect.split(sample)]
        if _has_decimal_commas(rows, width := mode(map(len, rows))):
            if width == 2:
                return Dialect()
            raise InputError(
                "commas both divide its columns and mark decimals; "
                "save it with semicolons or with decimal points"
            )
        return dialect
    # "512 300" is two columns, not a number with a space between its thousands.
    alone = [cell for (cell,) in Dialect().split(spread) if not re.search(r"\d \d", cell)]
    if sum(kind_of(cell) is Kind.NUMBER for cell in alone) > _MIN_SHARE * len(spread):
        return Dialect()
    rows = Dialect(log=_LOG_WITH_COMMAS).split(sample)
    decimal = bool(rows) and _has_decimal_commas(rows, mode(map(len, rows)))
    commas_in_cells = decimal and bool(re.search(r"\d,\d", "".join(sample)))
    return Dialect(log=_LOG_WITH_DECIMAL_COMMAS if commas_in_cells else _LOG_WITH_COMMAS)


def spread_over(lines: Sequence[_Line], count: int) -> list[_Line]:
    """Up to `count` lines, in order, past any title. No fixed step, which a pattern could match."""
    places = range(len(lines) // 10, len(lines))
    return [lines[i] for i in sorted(random.Random(0).sample(places, min(count, len(places))))]


def is_comment(line: str) -> bool:
    """Whether the line is marked as a comment."""
    if "#" not in line and "%" not in line and "/" not in line:  # the quick answer for most
        return False
    return line.lstrip(' "').startswith(("#", "%", "//")) and kind_of(line) is not Kind.MISSING


def _unwrapped(line: str) -> str:
    line = line.rstrip(SEPARATORS + " ")
    return line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line


def _without_padding(row: list[str]) -> list[str]:
    while row and not row[-1].strip():
        row = row[:-1]
    return row


def _has_sparse_columns(lines: Sequence[str], spread: Sequence[str], dialect: Dialect) -> bool:
    """Whether the empty cells after each sample are columns with names, such as a marker's."""
    rows = dialect.split(spread)
    if not rows or mode(len(_without_padding(row)) for row in rows) != 1:
        return False
    widths = set(map(len, rows))
    kinds = ([kind_of(cell) for cell in row] for row in dialect.split(lines[:_SAMPLED_LINES]))
    above = list(takewhile(lambda row: row[0] is not Kind.NUMBER, kinds))
    names = above[-1] if 0 < len(above) < min(len(lines), _SAMPLED_LINES) else []
    return len(names) > 1 and widths == {len(names)} and set(names) <= {Kind.WORDS, Kind.LEAD_OFF}


def _is_plain(row: Sequence[str]) -> bool:
    """Whether the row has a number, and no cell that a log's pattern would find one in."""
    kinds = [kind_of(cell) for cell in row]
    return Kind.NUMBER in kinds and not any(
        kind is Kind.WORDS and _COMPOUND.search(clean(cell))
        for cell, kind in zip(row, kinds, strict=True)
    )


def _has_decimal_commas(rows: Sequence[Sequence[str]], width: int) -> bool:
    """Whether two neighbouring columns are really the two halves of one number."""
    full = [row for row in rows if len(row) == width]
    for left, right in pairwise(zip(*full, strict=True)):
        if "." in left[0] + right[0]:
            continue
        pairs = [
            (whole.strip(), digits)
            for whole, digits in zip(left, right, strict=True)
            if _INTEGER.fullmatch(whole.strip()) and digits.isdecimal()
        ]
        if len(pairs) > max(0.95 * len(full), 1) and _are_halves(*zip(*pairs, strict=True)):
            return True
    return False


def _are_halves(wholes: Sequence[str], fractions: Sequence[str]) -> bool:
    if "-0" in wholes:
        return True
    whole, digits = np.array(wholes, dtype=np.float64), np.array(fractions, dtype=np.float64)
    if np.mean(np.diff(whole) > 0) > 0.85 or np.mean(np.diff(digits) >= 0) > 0.99:
        return False  # one of them is a time or a count
    if any(len(text) > 1 and text[0] == "0" for text in wholes):
        return False  # both are padded with zeros
    if any(len(text) > 1 and text[0] == "0" for text in fractions):
        return True
    if len(set(wholes)) <= _MAX_CHANNELS and np.all(np.diff(whole) != 0):
        return False  # the first numbers the channels, which take turns
    distinct = set(fractions)
    if len(distinct) >= 60 and not any(text.endswith("0") for text in distinct):
        return True
    if 5 <= len(distinct) <= 10 and digits.max() == 9 and np.mean(np.diff(digits) == 1) < 0.5:
        return True
    # Where the whole part moves by one, a fraction carries over.
    fraction = np.array([f"0.{text}" for text in fractions], dtype=np.float64)
    moves = np.diff(np.abs(whole))
    carries = (np.diff(fraction) * moves)[np.abs(moves) == 1]
    return len(carries) >= 2 and bool(np.mean(carries < -0.4) > 0.7)
