"""From the databases to `rhythm.onnx` and `rhythm.json`."""

import json
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import track

from ecgwatch.models.inference import LABELS, LABELS_FORMAT_VERSION, Array
from ecgwatch.models.rhythm_inputs import BEATS_VERSION
from ecgwatch.models.runtime import sigmoid
from ecgwatch.signal.scattering import FEATURES_VERSION
from training.data.augment import Noise
from training.data.rhythm_classes import PLAIN_NAMES, Rhythm
from training.evaluation.card import version
from training.models.rhythm import calibration, figures
from training.models.rhythm.augment import draw
from training.models.rhythm.examples import Example, for_tuning, read
from training.models.rhythm.inputs import inputs_of

_SEED = 0
_WINDOWS, _EPOCHS = 80_000, 5
_QUICK_WINDOWS, _QUICK_EPOCHS = 2_000, 2
_HOP_S = 5
_WATCHED_EVERY = 4  # of the validation windows, for the loss curve
# A missed VT or VF is worse than a false one. Under 1% of the validation people's other windows
# reach this.
_ARREST_FROM = 0.05
_VF_SURE_FROM = 0.15
_ONE_CLASS_FROM = 0.5  # so a named class is likelier than all the others together

_log = logging.getLogger(__name__)


def train(data: Path, out: Path, *, quick: bool = False) -> None:
    """Train, calibrate and measure, each on its own people, and write the model to `out`.

    `quick` takes every step with little training: it checks the set-up and gives a poor model.
    """
    from training.models.rhythm import network  # TensorFlow: slow to import, and an optional extra

    windows, epochs = (_QUICK_WINDOWS, _QUICK_EPOCHS) if quick else (_WINDOWS, _EPOCHS)
    _log.info("reading the recordings")
    taught = read(data, "train", quick=quick, hop_s=_HOP_S)
    held_out = for_tuning(read(data, "validation", quick=quick))
    drawn = draw(taught, Noise(data), windows, np.random.default_rng(_SEED))
    inputs, targets = inputs_of(track(drawn, "Scattering windows", windows), np.float16)
    model = network.fit(inputs, targets, inputs_of(held_out[::_WATCHED_EVERY]), epochs=epochs)
    about = store(model, taught, targets, held_out, out)
    about["training"] |= {"seed": _SEED, "epochs": epochs, "quick": quick}
    _log.info("scoring the test people")
    report(about, out, data, read(data, "test", quick=quick))


def store(
    model: Any, taught: Sequence[Example], drawn: Array, held_out: Sequence[Example], out: Path
) -> dict[str, Any]:
    """Calibrate a network and write it. Returns its description, which has no figures yet."""
    from training.models.rhythm import network

    inputs, targets = inputs_of(held_out)
    logits = network.logits(model, inputs)
    natural = np.array([example.targets for example in for_tuning(taught)])
    expected = calibration.log_odds(natural) - calibration.log_odds(drawn[:, : len(LABELS)])
    scalings = map(calibration.fit_scaling, logits.T, targets.T, expected)
    slopes, offsets = np.array(list(scalings), np.float32).T
    onnx = out / "rhythm.onnx"
    network.export(model, slopes, offsets, onnx, {name: inputs[name][:16] for name in inputs})

    odds = sigmoid(logits * slopes + offsets)
    people = np.array([example.person for example in held_out])
    # The two are hard to tell apart, so a message words `vf` as either, and either makes it right.
    # They share their probability, so it may be sure at under a half.
    told = targets.copy()
    told[(targets[:, figures.ARRESTS] == 1).any(axis=1), list(LABELS).index("vf")] = 1
    labels = []
    for index, label in enumerate(LABELS):
        known = np.isfinite(targets[:, index])
        is_arrest = index in figures.ARRESTS
        given = _ARREST_FROM if is_arrest else calibration.fit_threshold(odds[known, index])
        least = _VF_SURE_FROM if label == "vf" else 0.5
        sure = calibration.fit_sure(odds[:, index], told[:, index], people, least)
        labels.append({"label": label, "from": given, "sure_from": sure})
    return {
        "format_version": LABELS_FORMAT_VERSION,
        "model_version": version("rhythm", onnx),
        "features_version": FEATURES_VERSION,
        "beats_version": BEATS_VERSION,
        "labels": labels,
        "uncertain_below": _ONE_CLASS_FROM,
        "classes": [{"label": rhythm.name, "name": PLAIN_NAMES[rhythm]} for rhythm in Rhythm],
        "training": {"windows": len(drawn), **_census(taught)},
    }


def report(about: dict[str, Any], out: Path, data: Path, unseen: Sequence[Example]) -> None:
    """Write the description, with the figures that the stored file gives."""
    path = out / "rhythm.json"
    path.write_text(json.dumps(about), encoding="utf-8")
    sets = {name: figures.measure(one) for name, one in figures.reported(out, data, unseen)}
    path.write_text(json.dumps(about | {"figures": sets}, indent=1) + "\n", encoding="utf-8")


def _census(examples: Sequence[Example]) -> dict[str, Any]:
    everyone = sorted({(example.database, example.person) for example in examples})
    return {
        "people": dict(Counter(database for database, _ in everyone)),
        "people_by_label": {
            label: len({example.person for example in examples if example.targets[index] == 1})
            for index, label in enumerate(LABELS)
        },
    }
