"""Reads the cells of a table: numbers however they are spelled, and clock stamps."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from enum import IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgwatch.readers.stored import Floats
from ecgwatch.readers.units import MILLIVOLTS, seconds_in, voltage_unit

# Quotes and brackets, and Python's way of printing the bytes of a serial line: b'512\r\n'.
_WRAPPING = re.compile(r"^(?:b(?=['\"]))?[\s'\"\[(]+|(?:\\[rn]|[\s'\"\])])+$")
_ACCOUNTING_NEGATIVE = re.compile(r" *(?:\((\d[\d.,]*)\)|(\d[\d.,]*)-) *")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?")  # as nearly every cell is, so it is tried first
_PLAIN_COLUMN = re.compile(r"(?:-?\d++(?:\.\d++)?+\n)*+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_WITH_UNIT = re.compile(r"(.*\d) ?([mnuµμ]?[Vvs]|mcV|m?sec|(?:milli|micro)?volts?)")
_MISSING = re.compile(r"(?i)|-+|\.|\?|[+-]?(nan|inf(inity)?)|#?n/?a|null|none|missing|ovf|#\w+[!?]")
_LEAD_OFF = re.compile(r"(?i)!+|\W*(leads?|electrodes?)[ _-]?(off|disconnected)\W*")
_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[^\W\d_]{3,9})[-/. ]\d{2,4}"
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE}|\d+ days?|[A-Za-z]{{3}} [A-Za-z]{{3}} +\d+)[T ,_]+)?"
    r"(?:(?P<h>\d+)(?(date)[-:]|:))?(?P<m>\d{1,2})(?(date)[-:]|:)(?P<s>\d\d)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{3}))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?:(?P<zone_h>[+-]\d\d):?(?P<zone_m>\d\d)?)?"
    rf"(?: (?P<date_after>{_DATE})| \d{{4}})?"
)
_DATE_FORMS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%d %B %Y")
_DAY_S = 86_400


class Kind(IntEnum):
    """What a cell holds."""

    NUMBER = auto()
    STAMP = auto()
    DATE = auto()
    MISSING = auto()
    LEAD_OFF = auto()
    WORDS = auto()


def clean(cell: str) -> str:
    """The cell without the spaces, quotes and brackets around it, and with its sign in front."""
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(cell):
        return "-" + (negative[1] or negative[2])
    return _WRAPPING.sub("", cell)


def kind_of(cell: str) -> Kind:
    """What the cell holds."""
    return Kind.NUMBER if _PLAIN.fullmatch(cell) else _kind_of(cell)


def has_number(row: Sequence[str]) -> bool:
    """Whether any cell holds a number."""
    return bool(row and _PLAIN.fullmatch(row[-1])) or Kind.NUMBER in map(kind_of, row)


@lru_cache(maxsize=1 << 12)
def _kind_of(cell: str) -> Kind:
    text = clean(cell)
    if cell.strip() in ("[", "]"):
        return Kind.WORDS
    figure, _ = _without_unit(text)
    if _NUMBER.fullmatch(figure) or _GROUPED.fullmatch(figure):
        return Kind.NUMBER
    for kind, form in ((Kind.MISSING, _MISSING), (Kind.LEAD_OFF, _LEAD_OFF), (Kind.STAMP, _STAMP)):
        if form.fullmatch(text):
            return kind
    return Kind.DATE if re.fullmatch(_DATE, text) else Kind.WORDS


def _without_unit(text: str) -> tuple[str, str]:
    """The figure and the unit of a cell such as 0.18 mV."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


@lru_cache(maxsize=64)
def _ratio(unit: str, wanted: str) -> float:
    """How many of `wanted` make one `unit`. NaN if they measure different things."""
    if (own := voltage_unit(unit)) and (other := voltage_unit(wanted)):
        return MILLIVOLTS[own] / MILLIVOLTS[other]
    return (seconds_in(unit) or math.nan) / (seconds_in(wanted) or math.nan)


def says_lead_off(found: Sequence[Kind], usual: Sequence[Kind]) -> bool:
    """Whether a row reports a lead off. A header does not, though it names a column `lead_off`."""
    values = (Kind.NUMBER, Kind.STAMP)
    is_header = (
        len(found) >= len(usual) > 1
        and not any(kind in values for kind in found)
        and any(
            kind is Kind.WORDS and column in values
            for kind, column in zip(found, usual, strict=False)
        )
    )
    return Kind.LEAD_OFF in found and not is_header


class Numbers(NamedTuple):
    """How one column spells its numbers."""

    thousands: str = ""  # the marks that group digits where they could also be a decimal mark
    whole: bool = False  # it holds counts, so a number with decimals is some other measurement
    unit: str = ""  # the one that most cells end in; cells in another are converted to it

    @classmethod
    def learn(cls, cells: Sequence[str]) -> "Numbers":
        """Tell from a column's first cells whether 1,234 is about one or about a thousand."""
        if _PLAIN_COLUMN.fullmatch("\n".join([*cells, ""])):
            return cls._of(cells)
        pairs = [_without_unit(clean(cell)) for cell in cells if kind_of(cell) is Kind.NUMBER]
        units = Counter(unit for _, unit in pairs).most_common(1)
        unit = units[0][0] if units else ""
        return cls._of([figure for figure, own in pairs if own == unit])._replace(unit=unit)

    @classmethod
    def _of(cls, numbers: Sequence[str]) -> "Numbers":
        unpointed = (text for text in numbers if "." not in text)
        plain = [float(text) for text in unpointed if text.lstrip("+-").isdecimal()]
        if not plain or np.percentile(np.abs(plain), 90) < 100:
            return cls()
        marked = [text for text in numbers if "." in text or "," in text]
        others = cls().parse([text for text in marked if not _GROUPED.fullmatch(text)])
        if not len(others):
            return cls(thousands=".,")
        low, high = np.percentile(plain, [1, 99])
        return cls(whole=len(others) < 0.2 * len(plain) and not low <= np.median(others) <= high)

    def parse(self, cells: Sequence[str]) -> Floats:
        """The cells' values, NaN for a cell that is not a finite number of this column."""
        joined = "\n".join(cells)
        marks = self.thousands + (".," if self.whole else "")
        try:
            if any(mark in joined for mark in marks + "_"):
                raise ValueError
            plain = joined.replace(",", ".").split("\n") if "," in joined else cells
            values = np.fromiter(map(float, plain), np.float64, len(plain))
        except ValueError:
            known = {cell: self._value(cell) for cell in set(cells)}
            values = np.array([known[cell] for cell in cells], dtype=np.float64)
        values[np.isinf(values)] = np.nan
        return values

    def _value(self, cell: str) -> float:
        text, unit = _without_unit(clean(cell))
        if unit in ("", self.unit):
            return self._figure(text)
        return Numbers()._figure(text) * _ratio(unit, self.unit)

    def _figure(self, text: str) -> float:
        simple, grouped = _NUMBER.fullmatch(text), _GROUPED.fullmatch(text)
        if grouped and (not simple or grouped[1] in self.thousands):
            return float(text.replace(grouped[1], "").replace(",", "."))
        if not simple or (self.whole and ("." in text or "," in text)):
            return math.nan
        return float(text.replace(",", "."))


class Stamps:
    """Reads one column's clock stamps, in order, as seconds from the first one's midnight."""

    def __init__(self) -> None:
        self._date: str | None = None
        self._offset_s = 0.0
        self._last_s = 0.0
        self._turned_s = 0
        self._last_second: str | None = None

    def parse(self, cells: Sequence[str]) -> Floats:
        """The cells' times, NaN for a cell that is not a stamp."""
        times = []
        for cell in cells:
            # Most stamps differ from the one before only in their fraction.
            second, _, fraction = cell.rpartition(".")
            fraction = fraction.rstrip("Z'] ")
            if second == self._last_second and fraction.isdecimal():
                times.append(self._offset_s + self._last_s + float("." + fraction))
            elif match := _STAMP.fullmatch(clean(cell)):
                times.append(self._seconds(match))
                self._last_second = second if match["fraction"] == fraction else None
            else:
                times.append(math.nan)
        return np.array(times, dtype=np.float64)

    def _seconds(self, match: re.Match[str]) -> float:
        hours = int(match["h"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].lower() == "pm")
        whole_s = 3600 * hours + 60 * int(match["m"]) + int(match["s"])
        if zone := match["zone_h"]:
            whole_s -= 3600 * int(zone) + 60 * int(zone[0] + (match["zone_m"] or "0"))
        date = match["date"] or match["date_after"]
        days = _days_between(self._date, date) if date and self._date else None
        turned_s = 0
        if days is not None:
            self._offset_s += days * _DAY_S
        elif 0.5 * self._turned_s < whole_s - self._last_s < self._turned_s:
            # The clock had not turned over: the last stamp was garbled, or out of order.
            self._offset_s -= self._turned_s
        else:
            # With no date, a clock starts again at midnight, at one o'clock or on the hour.
            fall_s = self._last_s - whole_s
            for turn_s in (_DAY_S, _DAY_S // 2) if match["h"] else (3600,):
                if 0.5 * turn_s < fall_s <= turn_s and (turn_s != _DAY_S // 2 or hours <= 1):
                    self._offset_s += turn_s
                    turned_s = turn_s
                    break
        self._turned_s = turned_s
        self._date, self._last_s = date or self._date, whole_s
        return self._offset_s + whole_s + float("." + (match["fraction"] or match["ms"] or "0"))


@lru_cache(maxsize=16)
def _days_between(earlier: str, later: str) -> int | None:
    """Of the ways to read two dates, such as day or month first, the one that moves least."""
    if earlier == later:
        return 0
    spans = []
    for form in _DATE_FORMS:
        try:
            start, stop = (
                datetime.strptime(re.sub(r"[-/.]", " ", date), form) for date in (earlier, later)
            )
        except ValueError:
            continue
        spans.append((stop - start).days)
    return min(spans, key=abs, default=None)
