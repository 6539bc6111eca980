"""Captures of a BMD101's serial line, as raw bytes or as a terminal's hexadecimal dump."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ecgwatch import bmd101
from ecgwatch.readers.leads import Signal, choose_leads
from ecgwatch.readers.recording import Chunk
from ecgwatch.readers.stored import Rate, Request, StoredLead
from ecgwatch.readers.text.decoding import Progress, Text

_READ_BYTES = 1 << 20
_MIN_PACKETS = 16
_PACKET_START = b"\xaa\xaa"
_HEX_BYTE = re.compile(r"(?:0x)?([0-9A-Fa-f]{2})")
_HEX_PACKET = r"(?i)(?:0x)?aa[ ,]*(?:0x)?aa[ ,]*(?:0x)?04[ ,]*(?:0x)?80"

Bytes = Callable[[Progress], Iterator[bytes]]


def find_capture(path: Path, text: Text | None) -> Bytes | None:
    """The file's bytes, if they are BMD101 packets."""

    def raw(progress: Progress) -> Iterator[bytes]:
        size = path.stat().st_size
        with path.open("rb") as file:
            while data := file.read(_READ_BYTES):
                progress(file.tell() / size)
                yield data

    head = next(text.pieces(), "") if text else ""
    if text and "aa" in head.lower() and re.search(_HEX_PACKET, head):
        return _if_packets(lambda progress: _from_hex(text, progress))
    return _if_packets(raw)


def read_capture(data: Bytes, request: Request) -> StoredLead:
    """Open a capture. The chip's counts are left uncalibrated."""
    choose_leads([Signal("ECG")], request.lead, [])
    parser = bmd101.Parser()
    n_samples = sum(len(parser.feed(piece)[0]) for piece in data(request.progress))

    def read() -> Iterator[Chunk]:
        again = bmd101.Parser()
        for piece in data(lambda share: None):
            counts, lead_off = again.feed(piece)
            if counts:
                yield Chunk(np.array(counts, dtype=np.float64), np.array(lead_off, dtype=bool))

    damage = f"damaged bytes, read as missing samples: {parser.bad_bytes:,}"
    return StoredLead(
        format="BMD101 capture",
        lead="lead ECG",
        rates=[Rate(bmd101.RATE_HZ, "the chip's data sheet")],
        unit=None,
        n_samples=n_samples,
        gain=1,
        notes=[damage] if parser.bad_bytes else [],
        read=read,
    )


def _if_packets(data: Bytes) -> Bytes | None:
    head = next(data(lambda share: None), b"")[: 1 << 16]
    counts = bmd101.Parser().feed(head)[0] if _PACKET_START in head else []
    return data if sum(count is not None for count in counts) >= _MIN_PACKETS else None


def _from_hex(text: Text, progress: Progress) -> Iterator[bytes]:
    rest = ""
    for piece in text.pieces(progress):
        whole = rest + piece
        end = 0
        found = []
        for match in _HEX_BYTE.finditer(whole):
            found.append(match[1])
            end = match.end()
        rest = whole[end:][-3:]  # the start of a byte that the piece's end has cut in two
        yield bytes.fromhex("".join(found))
