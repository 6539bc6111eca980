"""The patient's lasting groups of QRS shapes, and the median of the usual beat."""

import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgwatch.models.beat_inputs import CUT, QRS, SHAPE
from ecgwatch.models.runtime import Array

GROUPS = 16
_PROTECTED = 11  # the largest over the last days; a new shape takes the place of one of the rest
_ALIKE = 0.9  # correlation over the QRS
_MIRROR = 0.93  # correlation over the whole shape
# For each beat: the recent count remembers about a hundred, and the lasting one about two days.
_FADES = np.array([0.99, 1 - 5e-6], np.float32)
_FOLLOW = 0.08  # the least weight of a new beat in its group's means
_DRIFT = 0.03  # and in its shape, which must not creep towards another group's
_NEW_GAIN = math.log(2.2)
SURELY_NORMAL = 0.8
_GIVE_WAY = 0.92  # the usual group's fade while another normal shape follows itself: a new posture
_AFTER_A_BREAK = 15  # beats: all that a group counts for once the electrodes may have moved
_MOST_WEIGHT = 1.07  # no beat adds more to its group's claim to be the usual one
_MEDIAN_BEATS = 10
# Most beats are plain: on time, and very like a usual shape that is well known. Only one in so many
# of those is learnt from, and it counts for them all.
PLAIN_STRIDE = 4
_PLAIN_LIKENESS = 0.95
_PLAIN_GAIN = math.log(1.4)
_WELL_KNOWN = 16  # beats in the median
_PLAIN_FADES = _FADES**PLAIN_STRIDE
_PLAIN_MEDIAN_BEATS = 6
_MEDIAN_STEP = np.float32(0.08)  # of the QRS height: a larger difference counts as this much


class Traits(NamedTuple):
    """Of a beat, or the means of a group's beats."""

    log_size: float
    ventricular: float  # the detector's opinion
    early: float  # the interval before it, as twice the log of its share of the sinus interval
    late: float  # the same for the interval after it
    p_distance: float  # from the median beat
    qrs_distance: float
    p_heat: float


class Joined(NamedTuple):
    slot: int
    usual: int  # the usual group's slot
    likeness: list[float]  # to the group in each slot
    founded: bool


@dataclass
class ShapeGroups:
    """One slot for each group. The usual group is the commonest lately that looks normal."""

    ids: NDArray[np.uint32] = field(default_factory=lambda: np.zeros(GROUPS, np.uint32))
    shapes: NDArray[np.float16] = field(
        default_factory=lambda: np.zeros((GROUPS, QRS.stop - QRS.start), np.float16)
    )
    counts: Array = field(default_factory=lambda: np.zeros((GROUPS, len(_FADES)), np.float32))
    traits: Array = field(
        default_factory=lambda: np.zeros((GROUPS, len(Traits._fields)), np.float32)
    )
    median: Array = field(default_factory=lambda: np.zeros(CUT, np.float32))  # its QRS has size 1
    median_beats: int = 0  # how many it has taken in
    median_slot: int = 0

    def plain_likeness(self, qrs: Array, size: float) -> float:
        """To the median's group, or 0 unless a beat with this QRS may be plain."""
        resized = abs(math.log(size) - self.traits.item(self.median_slot, 0))
        if self.median_beats < _WELL_KNOWN or resized > _PLAIN_GAIN:
            return 0.0
        likeness = float(qrs.dot(self.shapes[self.median_slot]))
        return likeness if likeness > _PLAIN_LIKENESS else 0.0

    def join(
        self, qrs: Array, time_s: float, traits: Traits, *, normal: bool, plain: bool = False
    ) -> Joined:
        """Put a QRS of length 1 in the group that it is most like, or found one for it."""
        known = self.shapes.astype(np.float32)
        likeness: list[float] = np.vecdot(known, qrs).tolist()
        self.counts *= _PLAIN_FADES if plain else _FADES
        recent: list[float] = self.counts[:, 0].tolist()
        fit, slot, weight = float(plain), self.median_slot, PLAIN_STRIDE if plain else 1
        # Among groups that fit, the busier is preferred, so that near twins fade away.
        for other, like in enumerate(() if plain else likeness):
            if like > _ALIKE and (own := like + 0.01 * math.log1p(recent[other])) >= fit:
                fit, slot = own, other
        if not fit:
            slot = self._found(qrs, time_s)
        count, lasting = self.counts.item(slot, 0) + weight, self.counts.item(slot, 1) + weight
        self.counts[slot, 0] = recent[slot] = count
        self.counts[slot, 1] = lasting
        mean = known[slot]
        mean += weight * max(_DRIFT, 1 / lasting) * (qrs - mean)
        self.shapes[slot] = mean / (math.sqrt(mean.dot(mean)) + 1e-9)
        means, share = self.traits[slot].tolist(), max(_FOLLOW, 1 / min(lasting, count + 3))
        share = 1 - (1 - share) ** (weight**0.5)
        if normal and abs(traits.log_size - means[0]) > _NEW_GAIN:
            means[0] += 0.5 * (traits.log_size - means[0])
        self.traits[slot] = [a + share * (b - a) for a, b in zip(means, traits, strict=True)]
        return Joined(slot, self._usual(recent), likeness, not fit)

    def _usual(self, recent: list[float]) -> int:
        best, usual = 0.0, 0
        for slot, count in enumerate(recent):
            if count * _MOST_WEIGHT > best:
                ventricular, early = self.traits.item(slot, 1), self.traits.item(slot, 2)
                claim = count * (1.03 - ventricular) ** 2 * (math.exp(early) if early < 0 else 1)
                if claim > best:
                    best, usual = claim, slot
        return usual

    def follow_median(self, cut: Array, joined: Joined, *, fit: bool, plain: bool) -> None:
        """Move the median towards a beat of the usual group, if it is `fit`: clean and on time.

        Each sample moves by a limited step, which needs no store of beats and ignores outliers.
        """
        if joined.slot != self.median_slot:
            if joined.likeness[self.median_slot] < _ALIKE - 0.05:
                self.median_beats = 0
            self.median_slot = joined.slot
        if not self.median_beats:
            self.median, self.median_beats = cut.copy(), 1
        elif fit:
            self.median_beats += 1
            step = cut - self.median
            if self.median_beats > 3:
                step = np.minimum(np.maximum(step, -_MEDIAN_STEP), _MEDIAN_STEP)
            beats = _PLAIN_MEDIAN_BEATS if plain else min(self.median_beats, _MEDIAN_BEATS)
            self.median = self.median + step / beats

    def give_way(self, joined: Joined) -> None:
        """Another shape has come twice in a row. If it looks normal, it may be the new usual."""
        if self.traits[joined.slot, 1] < 1 - SURELY_NORMAL:
            self.counts[joined.usual, 0] *= _GIVE_WAY

    def doubt(self) -> None:
        """After a break the electrodes may be elsewhere, so a new shape is soon the usual one."""
        self.counts[:, 0] *= _AFTER_A_BREAK / max(_AFTER_A_BREAK, self.counts[:, 0].max())

    def follow_inversion(self, cut: Array) -> None:
        """A normal beat that mirrors the median, P and T waves too, means swapped electrodes."""
        own, usual = cut[SHAPE], self.median[SHAPE]
        opposed = -float(own.dot(usual))
        if opposed > 0 and opposed > _MIRROR * math.sqrt(own.dot(own) * usual.dot(usual)):
            self.shapes, self.median = -self.shapes, -self.median

    def adopt(self, shapes: Array, families: list[list[float]]) -> None:
        """Take over the five families of a version 1 state."""
        claims = [count * (1.03 - ventricular) ** 2 for count, _, ventricular, _ in families]
        for slot, (shape, (count, *means)) in enumerate(zip(shapes, families, strict=True)):
            cut = np.zeros(CUT, np.float32)
            cut[SHAPE] = shape
            self.shapes[slot] = cut[QRS] / (np.linalg.norm(cut[QRS]) + 1e-9)
            self.ids[slot] = _group_id(cut[QRS], slot)
            self.counts[slot], self.traits[slot, : len(means)] = count, means
            if count and claims[slot] == max(claims):
                self.median, self.median_beats, self.median_slot = cut, 1, slot

    def _found(self, qrs: Array, time_s: float) -> int:
        counts = self.counts.tolist()
        small = sorted(range(GROUPS), key=lambda slot: counts[slot][1])[:-_PROTECTED]
        slot = min(small, key=lambda slot: counts[slot][0])
        self.ids[slot], self.counts[slot] = _group_id(qrs, time_s), 0
        if slot == self.median_slot:
            self.median_beats = 0
        return slot


def _group_id(qrs: Array, time_s: float) -> int:
    """Made from the founding beat, so that streams that share no memory do not share an id."""
    outline = np.abs(4 * qrs).astype(np.uint8)
    return zlib.crc32(outline.tobytes() + f"{time_s:.2f}".encode())
