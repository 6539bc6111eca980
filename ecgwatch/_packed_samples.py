"""A frame's samples as they were sent: blocks of differences, each block with its own width."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgwatch.frame_layout import BLOCK, WIDTHS

# From a byte to the widths that its two halves stand for.
_LOW = bytes(WIDTHS[byte & 15] for byte in range(256))
_HIGH = bytes(WIDTHS[byte >> 4] for byte in range(256))
_PLACES = np.arange(BLOCK)
_TOGETHER = 16  # frames at a time, so that their arrays stay in the cache


class PackedSamples:
    """They are unpacked when first wanted: most who read a frame need only its header.

    Raises ValueError unless `data` holds exactly `count` samples.
    """

    def __init__(self, data: bytes, count: int, first: int) -> None:
        blocks = -(-count // BLOCK)
        at = (blocks + 1) // 2
        if at > len(data):
            raise ValueError("the samples run past the end of the frame")
        widths = bytearray(2 * at)
        widths[::2], widths[1::2] = data[:at].translate(_LOW), data[:at].translate(_HIGH)
        self._widths, self._bits = widths[:blocks], data[at:]
        if 8 * len(self._bits) != BLOCK * sum(self._widths):
            raise ValueError("the samples do not fill the frame exactly")
        self._count, self._first = count, first
        self._counts: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return self._count

    @property
    def bound(self) -> int:
        """No sample's magnitude is larger."""
        return abs(self._first) + (self._count << max(self._widths, default=0))

    def counts(self) -> NDArray[np.int64]:
        if self._counts is None:
            (self._counts,) = _unpacked([self])
        return self._counts


def unpack(packed: Sequence[PackedSamples]) -> None:
    """Have `counts` ready. Doing many at once is several times quicker."""
    for at in range(0, len(packed), _TOGETHER):
        some = packed[at : at + _TOGETHER]
        for each, counts in zip(some, _unpacked(some), strict=True):
            each._counts = counts


def _unpacked(packed: Sequence[PackedSamples]) -> list[NDArray[np.int64]]:
    widths = np.frombuffer(b"".join([each._widths for each in packed]), np.uint8).astype(np.int64)
    bits = b"".join([*(each._bits for each in packed), bytes(8)])
    starts = (BLOCK * (widths.cumsum() - widths))[:, None] + widths[:, None] * _PLACES
    # The eight bytes from each byte on, of which a difference takes at most five.
    words = np.ndarray(len(bits) - 7, "<i8", bits, 0, (1,)).copy()
    ranges = 1 << widths[:, None]
    steps = (words.take(starts >> 3) >> (starts & 7) & ranges - 1) - (ranges >> 1)
    totals, found, at = steps.cumsum(), [], 0
    for each in packed:
        before = totals.item(at - 1) if at else 0
        found.append(totals[at : at + each._count] + (each._first - before))
        at += BLOCK * len(each._widths)
    return found
