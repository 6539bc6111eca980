"""Which alerts are one incident, and what counts as worse."""

import pytest

from ecgwatch.errors import InputError
from ecgwatch.findings import Alert, Episode, Kind, Priority
from ecgwatch.incidents import (
    Severity,
    check_priorities,
    is_pressing,
    prioritised,
    with_incidents,
    worsening,
)


def alert(kind, priority, at_s):
    return Alert(f"{kind}@{at_s}", Kind(kind), Priority(priority), at_s, at_s + 5, "")


def test_alerts_join_until_it_has_been_quiet_and_an_arrest_that_goes_on_is_not_quiet():
    alerts = [
        alert("pause", "medium", 0),
        alert("long_qt", "low", 100),
        alert("lead_off", "medium", 200),
        alert("vf", "high", 1805),
        alert("asystole", "high", 6000),
        alert("af", "medium", 7806),
        alert("pause", "medium", 9700),
    ]
    episodes = [Episode(Kind.VF, 1805, 5000), Episode(Kind.AF, 7806, 9690)]
    assert [each.incident for each in with_incidents(alerts[::-1], episodes)] == [
        *("pause@0", None, "lead_off@200", "pause@0", "pause@0", "af@7806", "pause@9700"),
    ]


def severity(kind, priority="high", bpm=None, duration_s=None, episode="a"):
    return Severity(Kind(kind), Priority(priority), 0, bpm, duration_s, episode)


@pytest.mark.parametrize(
    ("told", "new", "why"),
    [
        (("vt", "medium"), ("vt", "high"), "priority"),
        (("vt",), ("vf",), "rhythm"),
        (("vf",), ("asystole",), "rhythm"),
        (("asystole",), ("vf",), "rhythm"),
        (("vf",), ("no_heartbeat",), "rhythm"),
        (("asystole",), ("no_heartbeat",), None),
        (("vf",), ("vt", "high", 200, 300), None),
        (("vf",), ("symptom", "medium"), "symptoms"),
        (("af", "medium"), ("pause", "medium"), "rhythm"),
        (("vt", "medium", 130, 3), ("vt", "medium", 130, 25, "b"), "longer"),
        (("vt", "medium", 130, 3), ("vt", "medium", 140, 8, "b"), None),
        (("vt", "high", 160, 10), ("vt", "high", 210, 10, "b"), "faster"),
        (("bradycardia", "high", 29, 10), ("bradycardia", "high", 18, 10, "b"), "slower"),
        (("vf", "high", None, 4), ("vf", "high", None, 20), None),
        (("vf", "high", None, 4), ("vf", "high", None, 30), "longer"),
        (("vf", "high", None, 30), ("vf", "high", None, 600), None),
        (("vf", "high", None, 30), ("vf", "high", None, 60, "b"), None),
        (("vf", "high", None, 18), ("vf", "high", None, 30, "b"), "longer"),
        (("vf", "high", None, 26), ("vf", "high", None, 40, "b"), None),
        (("vf",), ("bradycardia", "high", 25, 10), "rhythm"),
        (("asystole",), ("av_block", "high", 35, 10), "rhythm"),
        (("vt",), ("no_capture",), "rhythm"),
        (("vf",), ("bradycardia", "medium", 38, 60), None),
        (("asystole", "high", None, 4), ("vt", "high", 200, 10, "b"), "rhythm"),
        (("asystole", "high", None, 4), ("vt", "high", 200, 30, "b"), "rhythm"),
    ],
)
def test_what_is_worse(told, new, why):
    found = worsening({Kind(told[0]): severity(*told)}, severity(*new))
    assert (found and why in found) if why else found is None


@pytest.mark.parametrize(
    ("told", "new", "pressing"),
    [
        (("vf", "high", None, 4), ("vf", "high", None, 18, "b"), False),
        (("vf", "high", None, 4), ("vf", "high", None, 30), True),
        (("vf",), ("asystole",), True),
        (("vf",), ("bradycardia", "high", 25, 40), False),
        (("asystole",), ("vt", "high", 200, 10), False),
        (("asystole",), ("vt", "high", 200, 30), True),
        (("vt", "high", 160, 10), ("vt", "high", 210, 22, "b"), True),
    ],
)
def test_what_cannot_wait_for_the_next_message(told, new, pressing):
    assert is_pressing({Kind(told[0]): severity(*told)}, severity(*new)) == pressing


@pytest.mark.parametrize(
    "unsafe",
    [{"vf": "medium"}, {"symptom": "low"}, {"lead_off": "low"}, {"af": "off"}, {"x": "low"}],
)
def test_an_unsafe_priority_is_refused(unsafe):
    with pytest.raises(InputError):
        check_priorities(unsafe)


def test_a_patients_priority_never_lowers_a_high_alert():
    own = check_priorities({"vt": "low"})
    assert prioritised(alert("vt", "medium", 0), own).priority is Priority.LOW
    assert prioritised(alert("vt", "high", 0), own).priority is Priority.HIGH
