"""The delineator: where a beat's P wave and QRS begin, and where its QRS and T wave end."""

from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import layers, ops

from ecgwatch.models import beat_inputs
from ecgwatch.models.runtime import Array
from training.data.augment import Noise
from training.fitting.loop import Batch, conv, export, fit, masked_mean, seeded
from training.models.delineator import hospital
from training.models.delineator.examples import by_cardiologists, examples

_FIRST_STEPS, _STEPS = 2500, 6000
_BATCH = 64
_HOSPITAL_ROWS = 36  # of a batch
_COPIES, _HOSPITAL_COPIES = 130, 4
_QUICK_EVERY = 40
_WEIGHTS = (0.3, 1.0, 1.0, 0.4)
_P_WEIGHT, _NO_P_WEIGHT = 1.5, 4.5  # few beats have no P wave, and they must get no PR interval


def train(data: Path, out: Path, *, quick: bool = False) -> None:
    """Write `delineator.onnx` to `out`.

    It learns the cardiologists' bounds first, and then also those that it finds with them in the
    hospitals' strips, if `data` has any.
    """
    rng, noise, model = seeded(), Noise(data), _network()
    marked = examples(rng, by_cardiologists(data, "train"), 2 if quick else _COPIES, noise)
    held_out, held_out_targets = examples(rng, by_cardiologists(data, "validation"), 2, None)

    def learn(steps: int, *sources: tuple[tuple[Array, Array], int]) -> None:
        def next_batch() -> Batch:
            drawn = [(made, rng.integers(len(made[0]), size=count)) for made, count in sources]
            cuts, targets = (np.concatenate([made[i][at] for made, at in drawn]) for i in (0, 1))
            return [cuts], targets

        watched = [held_out], held_out_targets
        fit(model, _loss, next_batch, watched, steps=15 if quick else steps, weight_decay=0.12)

    learn(_FIRST_STEPS, (marked, _BATCH))
    if strips := list(hospital.strips(data, "train", every=_QUICK_EVERY if quick else 1)):
        people = hospital.bounded(strips, lambda cuts: model.predict([cuts], 512, verbose=0))
        found = examples(rng, people, 1 if quick else _HOSPITAL_COPIES, noise)
        learn(_STEPS, (marked, _BATCH - _HOSPITAL_ROWS), (found, _HOSPITAL_ROWS))
    export(model, out / "delineator.onnx", [held_out[:8]])


def _network() -> Any:
    cuts = keras.Input((beat_inputs.CUT, 1), name="cuts")
    fine = conv(conv(layers.Reshape((1, -1, 4))(cuts), 24, 5), 24, 3)
    coarse = conv(conv(fine, 32, 4, 2), 32, 4, 2)
    for width in (5, 3):
        coarse = coarse + conv(coarse, 32, width)
    x = fine + layers.Reshape((1, -1, 24))(conv(coarse, 4 * 24, 1))
    x = x + conv(x, 24, 3)
    heat = layers.Reshape((beat_inputs.CUT, -1))(
        layers.Conv2D(4 * len(beat_inputs.BOUNDS), (1, 3), padding="same")(x)
    )
    positions = np.arange(beat_inputs.CUT, dtype=np.float32)[:, None]
    bounds = ops.sum(ops.softmax(heat, axis=1) * positions, axis=1)
    before_qrs = layers.Dropout(0.1)(layers.Flatten()(x[:, :, : beat_inputs.CUT_BEFORE // 4]))
    has_p = layers.Dense(1)(layers.Dense(16, activation="relu")(before_qrs))
    return keras.Model([cuts], layers.Concatenate()([bounds, has_p]), name="delineator")


def _loss(targets: Any, outputs: Any) -> Any:
    known = tf.cast(tf.math.is_finite(targets), tf.float32)
    targets = tf.where(known > 0, targets, 0.0)
    errors = tf.sqrt((targets - outputs) ** 2 + 0.25)
    has_p = tf.nn.sigmoid_cross_entropy_with_logits(targets[:, -1], outputs[:, -1])
    has_p *= tf.where(targets[:, -1] > 0.5, _P_WEIGHT, _NO_P_WEIGHT)
    terms = [weight * masked_mean(errors[:, i], known[:, i]) for i, weight in enumerate(_WEIGHTS)]
    return tf.stack([*terms, masked_mean(has_p, known[:, -1])])
