"""SVT, short V runs and idioventricular rhythm, through the whole monitor."""

import numpy as np
import pytest

from tests.monitor.signals import NORMAL, alerts, drawn, episodes, steady, watch


def with_run(count, bpm, *, ventricular):
    """Sinus rhythm at 60 bpm around a run. Returns what was found, and the run's beats."""
    run_s = 19.5 + (1 + np.arange(count)) * 60 / bpm
    end_s = run_s[-1] + 12
    sinus_s = np.concatenate([steady(60, 0, 20), steady(60, run_s[-1] + 0.6, end_s)])
    if ventricular:
        return watch(drawn(sinus_s, end_s, ventricular_s=run_s)), run_s
    return watch(drawn(np.sort([*sinus_s, *run_s]), end_s)), run_s


def kinds(found):
    return {episode.kind for episode in found.episodes}


@pytest.mark.parametrize(
    ("count", "bpm", "kind"),
    [(2, 140, "couplet"), (3, 140, "v_run"), (4, 140, "v_run"), (8, 80, "idioventricular")],
)
def test_a_short_ventricular_run_is_one_episode_and_pages_nobody(count, bpm, kind):
    found, run_s = with_run(count, bpm, ventricular=True)
    assert (kinds(found), alerts(found)) == ({kind}, [])
    assert episodes(found, kind) == [pytest.approx(tuple(run_s[[0, -1]]), abs=0.1)]


def test_one_v_beat_is_no_episode_and_vt_is_not_also_a_short_run():
    assert kinds(with_run(1, 140, ventricular=True)[0]) == set()
    assert kinds(with_run(7, 160, ventricular=True)[0]) == {"vt"}


def test_an_idioventricular_rhythm_goes_on_once_its_shape_is_the_usual_one():
    found, run_s = with_run(800, 90, ventricular=True)
    assert episodes(found, "idioventricular") == [pytest.approx(tuple(run_s[[0, -1]]), abs=2)]


def test_a_run_of_svt_is_recorded_and_its_beats_are_s():
    found, run_s = with_run(12, 150, ventricular=False)
    assert (kinds(found), alerts(found)) == ({"svt"}, [])
    assert episodes(found, "svt") == [pytest.approx(tuple(run_s[[0, -1]]), abs=0.1)]
    assert "".join(beat.label for beat in found.beats).strip("N") == "S" * 12


@pytest.mark.parametrize(("bpm", "told"), [(120, []), (160, ["svt"]), (200, ["tachycardia"])])
def test_sustained_svt_gives_at_most_one_message(bpm, told):
    found, run_s = with_run(int(0.75 * bpm), bpm, ventricular=False)
    assert episodes(found, "svt") == [pytest.approx(tuple(run_s[[0, -1]]), abs=0.1)]
    assert alerts(found) == [(kind, "medium") for kind in told]


@pytest.mark.parametrize("gap", [False, True])
def test_a_rate_that_builds_up_is_not_svt(gap):
    beats_s = np.cumsum(60 / np.interp(np.arange(170), [20, 90], [70, 165]))
    samples = drawn(beats_s, beats_s[-1] + 0.3)
    if gap:  # the climb is lost, as it often is in exercise
        samples[len(samples) // 4 : len(samples) // 2] = np.nan
    found = watch(samples)
    assert alerts(found) == []
    assert gap or kinds(found) == {"tachycardia"}


def test_atrial_runs_in_a_slow_rhythm_are_s_though_they_are_most_of_the_beats():
    rested = np.random.default_rng(0).random(110) < 0.2
    beats_s = np.cumsum(np.where(rested, 1.8, 0.72))
    atrial = ((-0.15, -0.08, 0.022), *NORMAL[1:])
    samples = drawn(beats_s[rested], 100) + drawn(beats_s[~rested], 100, shape=atrial)
    beats = watch(samples).beats[30:-1]
    assert {beat.label for beat in beats if beat.rr_ms > 1500} == {"N"}
    assert np.mean([beat.label == "S" for beat in beats if beat.rr_ms < 1500]) > 0.8
