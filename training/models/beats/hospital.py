"""Classes for the beats of the hospitals' strips, which have only a diagnosis each.

They are model-labelled: shape in four leads and timing are read beside the diagnosis. They serve
for training alone. A label names every class that the beat may be, such as "NS" for any but V.
"""

import numpy as np
from numpy.typing import NDArray

from ecgwatch.findings import WORKING_RATE_HZ as RATE
from training.data.augment import read_at
from training.data.diagnosis_groups import ATRIAL_ECTOPY, VENTRICULAR_ECTOPY
from training.data.recordings import Floats

UNKNOWN = "?"
_UNEVEN = {"SVT", "supraventricular arrhythmia", "second-degree AV block"}
FIBRILLATING = {"atrial fibrillation", "atrial flutter"}


def beat_labels(leads: Floats, beats_s: Floats, diagnoses: frozenset[str]) -> NDArray[np.str_]:
    """`leads` are at the working rate, with no baseline."""
    labels = np.full(len(beats_s), UNKNOWN, "U3")
    if len(beats_s) < 5 or "third-degree AV block" in diagnoses:
        return labels
    rr_s = np.diff(beats_s)
    before = np.concatenate([[1], rr_s / np.median(rr_s)])
    likeness = _likeness(leads, beats_s, before > np.median(before) - 0.02)
    alike, in_af = likeness > 0.92, bool(diagnoses & FIBRILLATING)
    atrial, ventricular = diagnoses & ATRIAL_ECTOPY, diagnoses & VENTRICULAR_ECTOPY
    if "paced" in diagnoses:
        labels[alike | (not ventricular)] = "NQ"
        return labels
    # A diagnosis can lack a label, so a beat that looks ventricular is not taught as anything else.
    labels[alike | ((likeness > 0.75) & (not ventricular))] = "NS"
    if not diagnoses & _UNEVEN:
        on_time = in_af | (before > 0.95) | (not atrial and not ventricular) & (before > 0.8)
        on_time[0] = not atrial
        labels[(labels == "NS") & on_time] = "N"
    if "PAC" in diagnoses and not in_af:
        labels[(alike | (not ventricular)) & (before < 0.85)] = "S"
    if "PVC" in diagnoses:
        labels[(likeness < (0.6 if atrial else 0.82)) & (before < 1.05)] = "V"
    return labels


def _likeness(leads: Floats, beats_s: Floats, unhurried: NDArray[np.bool_]) -> Floats:
    """Each beat's correlation over all leads with the most typical one, at the best small shift."""
    shifts = np.linspace(-3, 3, 13)
    positions = beats_s[:, None, None] * RATE + shifts[:, None] + np.linspace(-12, 16, 29)
    shapes = np.concatenate([read_at(lead, positions) for lead in leads], axis=2)
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-12
    pairs = (shapes @ shapes[:, len(shifts) // 2].T).max(axis=1)
    typical = np.argmax(np.where(unhurried, pairs[unhurried].sum(axis=0), -np.inf))
    return np.asarray(pairs[:, typical])
