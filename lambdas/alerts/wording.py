"""Findings and lengths of time in words."""

from ecgwatch.findings import Kind, Status

# Why an incident about the signal is closed, though the patient has not been seen again.
MOVED = "the patient has moved to another team"
DISCHARGED = "the patient has been discharged"
STUDY_ENDED = "the study has ended"

_TITLES = {
    Kind.VF: "Ventricular fibrillation",
    Kind.VT: "Ventricular tachycardia",
    Kind.AF: "Atrial fibrillation",
    Kind.PVC_BURDEN: "Frequent ventricular beats",
    Kind.ANOMALY: "Unusual beats",
    Kind.WIDE_QRS: "Wide QRS",
    Kind.LONG_QT: "Long QT",
    Kind.ST_SHIFT: "ST shift",
    Kind.SYMPTOM: "Symptom button",
    Kind.UNREADABLE: "Unreadable signal",
    Kind.NO_HEARTBEAT: "No heartbeat seen",
    Kind.PACED: "Paced rhythm",
    Kind.NO_CAPTURE: "Pacing without capture",
    Kind.SVT: "Supraventricular tachycardia",
    Kind.AV_BLOCK: "AV block",
    Kind.AV_BLOCK_1: "Long PR, as in first-degree block",
    Kind.IDIOVENTRICULAR: "Idioventricular rhythm",
    Kind.V_RUN: "Ventricular run",
    Kind.FLUTTER: "Possible atrial flutter",
    Kind.BUNDLE_BRANCH_BLOCK: "Wide QRS, as in bundle branch block",
    Kind.PRE_EXCITATION: "Possible pre-excitation",
}


def title(kind: Kind) -> str:
    """A finding's name."""
    return _TITLES.get(kind, kind.replace("_", " ").capitalize())


def in_sentence(kind: Kind) -> str:
    """Its name, with no capital but those of an abbreviation."""
    name = title(kind)
    return name if name[1].isupper() else name[0].lower() + name[1:]


def spell_duration(seconds: float) -> str:
    """Such as "45 s", "12 min" or "3 h 5 min"."""
    minutes = round(seconds / 60)
    if seconds < 120:
        return f"{seconds:.0f} s"
    if minutes < 120:
        return f"{minutes} min"
    return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")


def spell_heart(status: Status) -> str:
    """What the heart is doing, as far as the monitor can see."""
    found = [title(kind) for kind in status.episodes if not kind.technical]
    if status.signal != "readable" and not found:
        return "the signal could not be read"
    rate = [f"{status.heart_rate_bpm} bpm"] if status.heart_rate_bpm else []
    return ", ".join(rate + (found or ["no abnormal rhythm found"]))
