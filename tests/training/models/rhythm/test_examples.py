import numpy as np
import pytest

from ecgwatch.models.inference import LABELS
from training.data.annotations import Annotations
from training.data.augment import Noise
from training.data.recordings import Labelled, load
from training.models.rhythm import truth
from training.models.rhythm.augment import draw, drop_beats
from training.models.rhythm.examples import Example, cut


def record(symbols, rhythms=(("N", 0, 12),), *, rr_s=0.8, database="mitdb"):
    samples = np.rint(128 * (1.1 + rr_s * np.arange(len(symbols)))).astype(int)
    notes = Annotations(samples, np.array(list(symbols)), np.full(len(symbols), ""), 128)
    beats = notes.times_s, notes.classes()
    return Labelled(database, "a", 128, np.zeros((1, 12 * 128)), *beats, rhythms, "", notes)


def held(known):
    return {label for label, value in known.items() if value}


@pytest.mark.parametrize(
    ("made", "labels"),
    [
        (record("LLLLALLVLLLL"), {"sinus", "lbbb", "pac", "pvc"}),
        (record("NNNVNVNVNNNN", [("AFIB", 0, 12)]), {"af", "pvc", "bigeminy"}),
        (record("NNNNNVVVNNNN", rr_s=0.45), {"sinus", "pvc", "vt"}),
        (record("////////////", [("P", 0, 12)]), {"paced"}),
        (record("NNNNN", [("N", 0, 5), ("VFL", 5, 12)]), {"vf"}),
    ],
)
def test_a_window_has_all_the_labels_that_its_annotations_show(made, labels):
    assert held(truth.of_window(made, 1, 11)) == labels


@pytest.mark.parametrize(
    ("made", "label"),
    [
        (record("VNNNNNNNNNNN"), "pvc"),  # at the edge
        (record("NNNNNNNNNNNN", [("N", 0, 6), ("AFIB", 6, 12)]), "af"),
        (record("NNNNNNNNNNNN"), "av_block_1"),
        (record("NNNNNNNNNNNN", [], database="svdb"), "rbbb"),
    ],
)
def test_what_annotations_do_not_say_is_not_taught_as_absent(made, label):
    known = truth.of_window(made, 1, 11)
    assert (label in known, known["vf"]) == (False, 0)


def test_an_ambiguous_diagnosis_is_left_out():
    known = truth.of_diagnoses(frozenset({"sinus bradycardia", "LBBB or fascicular block", "PVC"}))
    assert (held(known), LABELS.keys() - known) == ({"sinus", "pvc"}, {"lbbb"})


@pytest.mark.parametrize(
    ("database", "name", "label"),
    [
        ("mitdb", "230", "wpw"),
        ("vfdb", "422", "vf"),
        ("cudb", "cu05", "vf"),
        ("cinc2017", "A00004", "af"),
        ("ludb", "1", "sinus"),
    ],
)
def test_each_databases_labels_are_understood(data, database, name, label):
    targets = np.array([example.targets for example in cut(load(data, database, name))])
    assert np.nanmax(targets[:, list(LABELS).index(label)]) == 1


@pytest.mark.parametrize("seed", range(5))
def test_edited_block_loses_qrs_complexes_at_a_fixed_ratio_and_keeps_every_p_wave(seed):
    samples, beats = np.zeros(1280), 60 + 100 * np.arange(12)
    samples[beats], samples[beats - 20] = 1, 0.1
    edited = drop_beats(samples, beats, np.random.default_rng(seed))
    assert set(np.diff(np.flatnonzero(edited[beats] < 0.01))) in ({2}, {3}, {4})
    np.testing.assert_allclose(edited[beats - 20], 0.1, atol=1e-6)


def test_drawing_is_seeded_and_favours_a_rare_label(data):
    leads, noise = np.float32(np.random.default_rng(0).normal(size=(4, 1280))), Noise(data)
    people = [
        Example(f"ptbxl/{number}", leads, truth.targets(truth.only("sinus" if number else "wpw")))
        for number in range(100)
    ]
    first, again = (list(draw(people, noise, 600, np.random.default_rng(1))) for _ in range(2))
    np.testing.assert_array_equal([e.samples for e in first], [e.samples for e in again])
    assert sum(example.person == "ptbxl/0" for example in first) > 12


def test_side_diagnoses_are_taught_only_where_a_hospital_stated_them():
    labels = truth.targets(truth.only("sinus"))
    strip, holter = (truth.with_side_diagnoses(labels, said) for said in ({"LVH"}, None))
    assert held(dict(zip([*LABELS, *truth.SIDE_DIAGNOSES], strip, strict=True))) == {"sinus", "LVH"}
    assert np.isnan(holter[len(LABELS) :]).all()
