"""What each format's adapter is given, and what it gives back."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.readers.recording import Chunk

MIN_RATE_HZ = 50
MAX_RATE_HZ = 2000  # the monitor's limit: a faster recording is decimated
MAX_STORED_RATE_HZ = 200_000
MAX_DAYS = 100
MAX_SIGNALS = 64  # that a table or an array may offer as the ECG
_MAX_DECIMALS = 15
_EXACT_COUNTS = 2**30
_ROUNDED_COUNTS = 2**23

Floats = NDArray[np.float64]
# A signal as the user names it, or exactly by its number in the file.
LeadChoice = str | int


@dataclass(frozen=True, kw_only=True)
class Request:
    """The user's choices, which outrank the file."""

    lead: LeadChoice | None
    rate_hz: float | None
    unit: str | None
    progress: Callable[[float], None]  # takes the share done of a pass over the whole file
    partial: bool = False  # read a file however much of it is missing
    depth: int = 0  # how many archives the file lay in


class Rate(NamedTuple):
    """A sampling rate, and where it comes from."""

    hz: float
    source: str


@dataclass(kw_only=True)
class StoredLead:
    """One lead as the file has it: `read` gives values in the file's own unit."""

    format: str
    lead: str
    rates: list[Rate]  # the most trusted first
    remark_rate: Rate | None = None  # from free text: compared with the rate, but never used
    idle_time: str | None = None  # a time column, to name if there is no rate
    unit: str | None  # as the file spells it
    n_samples: int
    n_lacking: int = 0  # samples that the header announces beyond the file's end
    gain: float  # counts per unit
    zero: float = 0
    notes: list[str] = field(default_factory=list)
    others: list[LeadChoice] = field(default_factory=list)  # the other leads, the best first
    flags: list[int] = field(default_factory=list)  # the signals that tell of a lead off
    read: Callable[[], Iterator[Chunk]]


@dataclass(frozen=True)
class Entry:
    """One recording of a file. An adapter's `find` lists them, the newest first."""

    read: Callable[[Request], StoredLead]
    name: str = ""  # a date or a number that tells it from the others; never text from the file
    notes: tuple[str, ...] = ()
    holds: object = None  # what must live as long as it is read, such as an unpacked copy


class Resolution:
    """The power of ten that makes whole numbers of the values, or as near as fits."""

    def __init__(self) -> None:
        self._decimals = 0
        self._peak = 0.0

    def add(self, values: Floats) -> None:
        """Take more values, all finite."""
        self._peak = max(self._peak, float(np.abs(values).max(initial=0)))
        while self._decimals < _MAX_DECIMALS and self._peak * 10**self._decimals < _EXACT_COUNTS:
            counts = values * 10.0**self._decimals
            if np.allclose(counts, np.rint(counts), rtol=1e-13, atol=0):
                return
            self._decimals += 1

    @property
    def gain(self) -> float:
        """Counts per unit."""
        if self._peak * 10**self._decimals < _EXACT_COUNTS:
            return 10.0**self._decimals
        return 10.0 ** math.floor(math.log10(_ROUNDED_COUNTS / self._peak))
