"""AV block, from drawn P waves and beats, through the whole monitor."""

import numpy as np
import pytest

from ecgwatch.monitor._rules.av_block import _dissociated
from tests.monitor.signals import NORMAL, alerts, drawn, episodes, steady, watch

SECONDS = 60
SINUS_S = steady(75, 0, SECONDS)
PR_S = 0.17


def heart(p_waves_s, beats_s):
    p_waves = drawn(p_waves_s, SECONDS, shape=((0, 0.16, 0.022),), t_mv=0)
    return watch(p_waves + drawn(beats_s, SECONDS, shape=NORMAL[1:]))


@pytest.mark.parametrize(("cycle", "growth_s"), [(2, 0), (4, 0), (4, 0.05)])
def test_second_degree_block_is_told_and_is_no_emergency(cycle, growth_s):
    place = np.where(SINUS_S > 20, np.arange(len(SINUS_S)) % cycle, 0)
    found = heart(SINUS_S, (SINUS_S + PR_S + growth_s * place)[place < cycle - 1])
    assert [each for each in alerts(found) if each[0] != "bradycardia"] == [("av_block", "medium")]
    assert episodes(found, "av_block") == [(pytest.approx(22, abs=3), SECONDS)]


def test_one_dropped_beat_is_recorded_and_pages_nobody():
    found = heart(SINUS_S, np.delete(SINUS_S, 30) + PR_S)
    assert (len(episodes(found, "av_block")), alerts(found)) == (1, [])


def test_third_degree_block_pages_though_the_rate_is_within_limits():
    found = heart(SINUS_S, np.concatenate([SINUS_S[SINUS_S < 20] + PR_S, steady(46, 20.4, 59)]))
    (alert,) = (alert for alert in found.alerts if alert.priority == "high")
    assert (alert.kind, alert.reason[:20]) == ("av_block", "third degree: 46 bpm")
    assert alert.raised_s < 45


def test_a_sinus_pause_and_a_slow_sinus_rhythm_are_no_block():
    for p_waves_s in (np.delete(SINUS_S, [20, 30, 40]), steady(45, 0, SECONDS)):
        assert not episodes(heart(p_waves_s, p_waves_s + PR_S), "av_block")


def test_an_early_p_wave_that_is_not_conducted_is_no_block():
    blocked = [20, 30, 40]
    p_waves_s = SINUS_S - 0.25 * np.isin(range(len(SINUS_S)), blocked)
    assert not episodes(heart(p_waves_s, np.delete(SINUS_S, blocked) + PR_S), "av_block")


def test_two_to_one_block_is_not_third_degree_when_p_waves_are_missed():
    seen = np.random.default_rng(0).random(len(SINUS_S)) < 0.7
    found = heart(SINUS_S[seen], SINUS_S[::2] + PR_S)
    assert ("av_block", "high") not in alerts(found)
    assert episodes(found, "av_block")


def test_stray_waves_in_a_slow_rhythm_are_no_block():
    stray_s = np.sort(np.random.default_rng(0).uniform(1, SECONDS - 1, 60))
    assert alerts(heart(stray_s, steady(48, 0, SECONDS))) == []


def test_a_p_wave_on_the_beat_itself_is_passed_over():
    """A beat's time is rounded, so a P wave that came just before it can seem to come after."""
    beats_s = [1.5 * beat for beat in range(8)]
    assert _dissociated(beats_s, [*np.arange(0.3, 10, 0.8), 10.5004], 7) == pytest.approx(75)
