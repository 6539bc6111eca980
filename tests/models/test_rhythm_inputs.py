import numpy as np

from ecgwatch.models.rhythm_inputs import describe_beats

TIMES_S = np.arange(1280) / 128


def window(beats_s, flutter_mv=0.0, p_s=-0.16):
    waves = ((0.12, p_s, 0.025), (1, 0, 0.012), (0.3, 0.25, 0.05))  # mV, lag, width
    lags_s = TIMES_S[:, None] - np.array(beats_s)
    beats = sum(mv * np.exp(-0.5 * ((lags_s - at) / width) ** 2) for mv, at, width in waves)
    return (beats.sum(axis=1) + flutter_mv * np.sin(2 * np.pi * 5 * TIMES_S)).astype(np.float32)


REGULAR_S = np.arange(0.5, 9.6, 0.87)


def test_a_premature_beat_shows_in_the_timing_at_its_own_moment():
    early_s = REGULAR_S - 0.25 * (np.arange(len(REGULAR_S)) == 5)
    regular, early = describe_beats(np.array([window(REGULAR_S), window(early_s)]))["timing"]
    assert np.abs(regular[:, 0]).max() < 0.1
    assert early[int(early_s[5] * 4), 0] == early[:, 0].min() < -1.5


def test_flutter_waves_show_in_the_spectrum():
    (spectrum,) = describe_beats(window(REGULAR_S, 0.08)[None])["spectrum"]
    assert 1 + 0.2 * spectrum.argmax() == 5


def test_a_later_qrs_shows_as_a_longer_pr_interval():
    usual, late = describe_beats(np.array([window(REGULAR_S), window(REGULAR_S, p_s=-0.26)]))[
        "intervals"
    ]
    assert late[0] > 0.5 > usual[0]


def test_gain_and_polarity_do_not_matter_and_a_flat_line_has_no_beats():
    plain = window(REGULAR_S, 0.02)
    for inputs in describe_beats(np.array([plain, -300 * plain, 0 * plain])).values():
        np.testing.assert_allclose(inputs[1], inputs[0], atol=1e-3)
        assert (inputs[0].any(), inputs[2].any()) == (True, False)
