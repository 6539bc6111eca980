"""The bounds that a strip's leads agree on."""

import numpy as np
import pytest

from training.models.delineator.hospital import agreed

TIMES = np.arange(160)


def views(t_ends, t_sizes):
    said = np.array([[30, 50, 62, t_end, 3] for t_end in t_ends], np.float32)
    qrs, t_wave = (np.exp(-(((TIMES - at) / width) ** 2)) for at, width in ((56, 3), (90, 8)))
    return said, np.array([qrs + size * t_wave for size in t_sizes])


def test_leads_with_a_tall_t_wave_outvote_more_with_a_flat_one():
    bounds = agreed(*views([125, 127, 126, 102, 102], [0.02, 0.03, 0.02, 0.4, 0.3]), frozenset())
    assert bounds == pytest.approx([30, 50, 62, 102], abs=0.5)


def test_a_t_end_that_the_leads_dispute_is_not_taught():
    assert np.isnan(agreed(*views([95, 105, 115, 125], [0.3] * 4), frozenset())[3])


def test_a_diagnosis_corrects_the_bounds():
    labels = frozenset({"atrial fibrillation", "RBBB"})
    p_onset, onset, end, _ = agreed(*views([102] * 4, [0.3] * 4), labels)
    assert np.isnan(p_onset)
    assert (end - onset) / 128 == pytest.approx(0.12)
