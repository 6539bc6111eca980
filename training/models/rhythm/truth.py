"""Each database's annotations, as targets for the classifier's labels.

A target is 1, 0, or NaN where the database does not say. Nothing is learnt or scored from NaN.
"""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from ecgwatch.models.inference import LABELS, Array
from training.data import holters, own
from training.data.annotations import Annotations
from training.data.recordings import Labelled

Truth = dict[str, float]

_EDGE_S = 0.4  # a label that hangs on signal this near a window's edge is not known
_FAST_RR_S = 0.6
_RHYTHMS = ("sinus", "af", "flutter", "svt", "vt", "vf", "idioventricular")
_NO_ARREST = {"vf": 0.0, "noise": 0.0}

_DIAGNOSES = {
    "sinus": ("sinus rhythm", "sinus bradycardia", "sinus tachycardia", "sinus arrhythmia"),
    "af": ("atrial fibrillation",),
    "flutter": ("atrial flutter",),
    "svt": ("SVT",),
    "paced": ("paced",),
    "av_block_1": ("first-degree AV block", "prolonged PR"),
    "av_block_2": ("second-degree AV block",),
    "lbbb": ("LBBB",),
    "rbbb": ("RBBB",),
    "wpw": ("WPW",),
    "pac": ("PAC",),
    "pvc": ("PVC",),
    "bigeminy": ("bigeminy",),
    "trigeminy": ("trigeminy",),
}
# Taught beside the labels and never given. Knowing these look-alikes sharpens the labels.
SIDE_DIAGNOSES = (
    *("normal ECG", "incomplete LBBB", "incomplete RBBB", "fascicular block"),
    *("intraventricular conduction delay", "LVH", "myocardial infarction", "ischaemia or injury"),
    *("sinus arrhythmia", "supraventricular arrhythmia"),
)
_AMBIGUOUS = {
    "LBBB or fascicular block": ("lbbb",),
    "AV block of unstated degree": ("av_block_1", "av_block_2"),
    "premature beat of unstated origin": ("pac", "pvc"),
}
_LUDB_PHRASES = {
    "sinus": r"Rhythm: (Irregular s|S)inus",
    "af": "Atrial fibrillation",
    "flutter": "Atrial flutter",
    "paced": "pacing",
    "av_block_1": r"\bI degree AV",
    "lbbb": "Complete left bundle",
    "rbbb": "Complete right bundle",
    "pac": "Atrial extrasystole",
    "pvc": "Ventricular extrasystole",
}
# WFDB's names of rhythms, and the share of a window that one must fill.
_MARKED = {
    "vf": (("VF", "VFL"), 0.4),  # 4 s, as for the monitor's alert
    "vt": (("VT",), 0.2),
    "idioventricular": (("IVR",), 0.4),
    "svt": (("SVTA",), 0.2),
    "af": (("AFIB",), 0.8),
    "flutter": (("AFL",), 0.8),
    "wpw": (("PREX",), 0.8),
    "av_block_2": (("BII",), 0.8),
    "sinus": (("N", "SBR", "AB", "B", "T", "PREX", "BII"), 0.8),
}
_BEATS = {"pvc": "V", "pac": "[AaJS]", "fusion": "F"}
_BEATS |= {"bigeminy": "V([NLR]V){2}", "trigeminy": "V([NLR]{2}V){2}"}
_CONDUCTED = {"lbbb": "L", "rbbb": "R", "paced": "/f"}
_OWN = {name or label: label for label, name in LABELS.items()} | {"VF": "vf"}


def targets(truth: Mapping[str, float]) -> Array:
    """In the order of the network's outputs."""
    return np.array([truth.get(label, np.nan) for label in LABELS], np.float32)


def with_side_diagnoses(own_targets: Array, diagnoses: frozenset[str] | None) -> Array:
    """Targets for the labels, then for SIDE_DIAGNOSES."""
    side = [np.nan if diagnoses is None else name in diagnoses for name in SIDE_DIAGNOSES]
    return np.append(own_targets, np.array(side, np.float32))


def only(*labels: str) -> Truth:
    """These hold, and no other does."""
    return {label: float(label in labels) for label in LABELS}


def of_diagnoses(diagnoses: frozenset[str]) -> Truth:
    """For a strip of ptbxl or chapman, whose cardiologists read all twelve leads."""
    truth = only(*(label for label, names in _DIAGNOSES.items() if diagnoses & {*names}))
    unknown = [label for name in diagnoses & {*_AMBIGUOUS} for label in _AMBIGUOUS[name]]
    if not any(truth[label] for label in (*_RHYTHMS, "paced")):
        unknown.append("sinus")  # no rhythm was stated
    if (truth["bigeminy"] or truth["trigeminy"]) and not truth["pvc"]:  # it may be atrial
        truth["bigeminy"] = truth["trigeminy"] = 0
        unknown += [] if truth["pac"] else ["bigeminy", "trigeminy", "pac", "pvc"]
    return {label: value for label, value in truth.items() if value or label not in unknown}


def of_window(record: Labelled, start_s: float, end_s: float) -> Truth:
    """For a window of any other database, or of a user's own recordings."""
    inner, outer = (_of_span(record, start_s + by, end_s - by) for by in (_EDGE_S, -_EDGE_S))
    return {label: value for label, value in inner.items() if outer.get(label) == value}


def _of_span(record: Labelled, start_s: float, end_s: float) -> Truth:
    start_s, end_s = max(start_s, 0), min(end_s, record.duration_s)
    shares: dict[str, float] = {}
    for name, begins_s, ends_s in record.rhythms:
        if begins_s < end_s and ends_s > start_s:
            part = (min(ends_s, end_s) - max(begins_s, start_s)) / (end_s - start_s)
            shares[name] = shares.get(name, 0) + part
    match record.database:
        case "mitdb" | "svdb" | "nsrdb":
            return _of_beats(record, start_s, end_s, shares)
        case "vfdb" | "cudb":
            return _of_arrest(record.database, shares)
        case "afpdb" | "aftdb":
            return {} if holters.SOME_AF in shares else _marked(shares, ["af", "vf"])
        case "cinc2017":
            return _of_handheld(record.diagnosis)
        case "cinc2015":
            return _of_alarm(record.diagnosis) if end_s > record.duration_s - 3 else {}
        case "ludb":
            text = "\n".join(record.comments)
            return only(*(label for label, said in _LUDB_PHRASES.items() if re.search(said, text)))
    return _of_own(shares)


def _marked(shares: Mapping[str, float], labels: Iterable[str]) -> Truth:
    """Leaves out a rhythm that is there, but for too little of the window."""
    truth = {}
    for label in labels:
        names, least = _MARKED[label]
        share = sum(shares.get(name, 0) for name in names)
        if share >= least or not share:
            truth[label] = float(share > 0)
    return truth


def _of_beats(record: Labelled, start_s: float, end_s: float, shares: dict[str, float]) -> Truth:
    first, last = record.beats_s.searchsorted((start_s, end_s))
    truth = _marked(shares, _MARKED if record.database == "mitdb" else ["vf"]) | {"noise": 0.0}
    if truth.get("vf") != 0:
        return only("vf") if truth.get("vf") else {}
    symbols, times_s = _symbols(record.annotations)[first:last], record.beats_s[first:last]
    if len(symbols) < 3 or "Q" in symbols:
        return {}
    truth |= {label: float(bool(re.search(pattern, symbols))) for label, pattern in _BEATS.items()}
    for label, pattern in (("vt", "V{3,}"), ("svt", "[AaJS]{3,}")):
        runs = (times_s[slice(*run.span())] for run in re.finditer(pattern, symbols))
        if any(np.diff(run).mean() < _FAST_RR_S for run in runs):
            truth[label] = 1.0
        elif record.database != "mitdb":
            truth[label] = 0.0
    if record.database == "svdb":  # it marks no rhythms and no bundle branch blocks
        return truth
    if record.database == "nsrdb":
        return only("sinus") | truth
    conducted = len(re.sub("[VFE]", "", symbols))
    for label, own_symbols in _CONDUCTED.items():
        count = sum(map(symbols.count, own_symbols))
        if 2 * count > conducted > 2 or not count:
            truth[label] = float(count > 0)
    return truth


@lru_cache(maxsize=1)
def _symbols(annotations: Annotations) -> str:
    """WFDB's letter for each beat. AAMI's classes would hide the bundle branch blocks."""
    return "".join(annotations.beats().symbols)


def _of_arrest(database: str, shares: dict[str, float]) -> Truth:
    if database == "cudb":  # it marks fibrillation alone, and takes in the VT that leads to it
        truth = _marked(shares, ["vf"])
    else:
        truth = {} if "NOISE" in shares or not shares else _marked(shares, ["vf", "vt"])
    if any(truth.values()):
        whole = sum(shares.get(name, 0) for name in ("VF", "VFL", "VT")) > 0.95
        others = only() if whole else dict.fromkeys(("noise", "lbbb", "rbbb", "wpw", "paced"), 0.0)
        return {label: 0.0 for label in others if label not in ("vf", "vt")} | truth
    return truth


def _of_handheld(diagnosis: str) -> Truth:
    """cinc2017 has one class for each 30 s: normal, AF, another rhythm, or too noisy."""
    if diagnosis == "~":
        return only("noise")
    truth = _NO_ARREST | {"af": float(diagnosis == "A")}
    if diagnosis in ("N", "A"):
        truth |= dict.fromkeys(("vt", "paced", "idioventricular", "av_block_2"), 0.0)
        truth["sinus"] = float(diagnosis == "N")
    return truth | dict.fromkeys(("flutter", "svt", "bigeminy", "pvc") * (diagnosis == "N"), 0.0)


def _of_alarm(diagnosis: str) -> Truth:
    """The last window before one of cinc2015's alarms."""
    alarm, true = diagnosis.split(",")
    if alarm == "Ventricular_Tachycardia":
        return {"vt": float(true), "vf": 0.0}
    if alarm == "Ventricular_Flutter_Fib":
        return {"vf": float(true)}
    return {"vf": 0.0, "vt": 0.0}


def _of_own(shares: dict[str, float]) -> Truth:
    """A user names what is there, which rules out only the other rhythms."""
    truth: Truth = {}
    for name, share in shares.items():
        label = _OWN.get(name.removeprefix(own.NOT))
        if label is None or share < (0.8 if label not in _MARKED else _MARKED[label][1]):
            continue
        if name.startswith(own.NOT):
            truth.setdefault(label, 0.0)
        elif label == "noise":
            return only("noise")
        else:
            ruled_out = _RHYTHMS if label in _RHYTHMS and share >= 0.8 else ()
            truth = dict.fromkeys((*ruled_out, *_NO_ARREST), 0.0) | truth | {label: 1.0}
    return truth
