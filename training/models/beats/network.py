"""The monitor's beat classifier: a few small dense networks whose answers are averaged.

They read a beat's timing, and how it and its group differ from the patient's usual beat. They are
not shown the beat's own outline: what they learnt from that did not carry over to new people.
"""

from pathlib import Path
from typing import Any

import keras
import tensorflow as tf
from keras import layers, ops

from ecgwatch.models.beat_inputs import LABELS
from ecgwatch.models.runtime import Array
from training.fitting.loop import Batch, export, fit, seeded
from training.models.beats.examples import Examples, load_examples, log_precision

# Weights for the classes' odds, in the order of LABELS. Training has far more S beats than life,
# and V beats of new people are doubted more than they should be.
PRIOR = "1 0.5 2.5 1 0.5 1"

_STEPS = 4000
_BATCH = 256
_MEMBERS = 3
_UNITS = (64, 32)


def train(data: Path, out: Path, *, quick: bool = False) -> None:
    """Write `beats.onnx` to `out`, from the beats that the detector there finds."""
    parts = (load_examples(data, out, part, quick=quick) for part in ("train", "validation"))
    learn(*parts, out=out, steps=30 if quick else _STEPS)


def learn(examples: Examples, validation: Examples, *, out: Path, steps: int = _STEPS) -> None:
    rng = seeded()

    def next_batch() -> Batch:
        rows = rng.integers(len(examples["allowed"]), size=_BATCH)
        return [examples["features"][rows]], examples["allowed"][rows]

    def each_loss(allowed: Any, logits: Any) -> Any:
        return loss(allowed[:, None], logits)

    held_out = [validation["features"]]
    members, model = _network(examples["features"])
    checked = held_out, validation["allowed"]
    fit(members, each_loss, next_batch, checked, steps=steps, learning_rate=4e-3, weight_decay=0.15)
    export(model, out / "beats.onnx", [inputs[:8] for inputs in held_out], prior=PRIOR)
    log_precision(model.predict(held_out, batch_size=2048, verbose=0), validation)


def loss(allowed: Any, logits: Any) -> Any:
    """Cross-entropy against all the classes that a beat may be."""
    right = tf.reduce_logsumexp(logits - 1e4 * (1 - allowed), axis=-1)
    return tf.reduce_mean(tf.reduce_logsumexp(logits, axis=-1) - right)[None]


def _network(features: Array) -> tuple[Any, Any]:
    """One model that gives each member's logits, and one that gives their mean."""
    inputs = [keras.Input(features.shape[1:], name="features")]
    scaled = (inputs[0] - features.mean(axis=0)) / (features.std(axis=0) + 0.05)
    scaled = layers.Dropout(0.08)(layers.GaussianNoise(0.1)(scaled))
    logits = []
    for _ in range(_MEMBERS):
        x = scaled
        for units in _UNITS:
            x = layers.Dense(units, activation="relu")(x)
        logits.append(layers.Dense(len(LABELS))(x))
    members = keras.Model(inputs, ops.stack(logits, axis=1), name="beats")
    return members, keras.Model(inputs, layers.Average()(logits), name="beats")
