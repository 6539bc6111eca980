"""Decodes a text file, and streams it as pieces or as lines."""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ecgwatch.errors import InputError

_PIECE_CHARS = 1 << 19
_PROBE_BYTES = 1 << 16
_MAX_CONTROL_SHARE = 0.05
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Marks of byte order and direction, padding, DOS's end of file, and typographic signs in numbers.
_PLAIN = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u061c\0\x1a", ""),
    **dict.fromkeys("\u00a0\u202f\u2009\u3000", " "),
    **dict.fromkeys("\u2212\u2013\uff0d", "-"),
    "\u066b": ".",
    "\uff0e": ".",
}

Progress = Callable[[float], None]


class Text(NamedTuple):
    """A text file."""

    path: Path
    encoding: str

    def pieces(self, progress: Progress = lambda share: None) -> Iterator[str]:
        """The text, a bounded amount at a time, with every kind of line end as a newline."""
        size = self.path.stat().st_size
        with self.path.open("rb") as raw:
            file = io.TextIOWrapper(raw, self.encoding, errors="replace")
            while piece := file.read(_PIECE_CHARS):
                progress(raw.tell() / size)
                for mark, plain in _PLAIN.items():
                    piece = piece.replace(mark, plain)
                yield piece


def open_text(path: Path) -> Text | None:
    """The file as text, or None if it is not text."""
    with path.open("rb") as file:
        probe = file.read(_PROBE_BYTES)
    encoding = _encoding(probe)
    decoded = probe.decode(encoding, "replace").rstrip("\0")
    controls = len(re.findall(r"[\x00-\x08\x0e-\x1f]", decoded))
    return (
        Text(path, encoding) if decoded and controls <= _MAX_CONTROL_SHARE * len(decoded) else None
    )


def split_pieces(pieces: Iterable[str], separator: str = "\n") -> Iterator[list[str]]:
    """The parts between separators, a list for each piece."""
    rest = ""
    for piece in pieces:
        *parts, rest = (rest + piece).split(separator)
        if len(rest) > 2 * _PIECE_CHARS:
            raise InputError(
                "it has a line of over a million characters among its samples; "
                "save it with one sample a line"
            )
        if parts:
            yield parts
    if rest:
        yield [rest]


def _encoding(probe: bytes) -> str:
    for mark, encoding in _MARKS:
        if probe.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    even, odd = probe[0::2].count(0), probe[1::2].count(0)
    if max(even, odd) > 0.4 * len(probe) and min(even, odd) < 0.01 * len(probe):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(probe)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong one can only garble a name.
        return "cp1252"
    return "utf-8"
