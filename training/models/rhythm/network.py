"""The scattering-LSTM in Keras. The only module of the package that imports TensorFlow.

Nawaz and Ahmed (2022) give 8 steps to one LSTM of 300 units and read its last state. With 160 steps
and a label that may hang on one beat anywhere among them, this network differs: convolutions first
describe each beat, the LSTM is small and runs both ways, and its states are pooled over time. Other
branches read each beat by itself, the typical beat, and the spectrum between beats.

With a few hundred people to a label, that network learns them by heart. So two small ones stand
beside it, which see only what defines some labels, and their logits are averaged with its own.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import layers

from ecgwatch.models.inference import LABELS, Array
from ecgwatch.models.rhythm_inputs import SHAPES
from training.fitting import loop
from training.fitting.loop import conv
from training.models.rhythm.truth import SIDE_DIAGNOSES

Inputs = Mapping[str, Array]  # the features, then those of SHAPES

_LOG_FLOOR = 2e-3  # of a window's RMS: below it a path holds only noise
_PATH_GAIN_SPREAD = 0.1  # a window's exact spectrum tells the person and the recorder
_WITHOUT_BEATS_SHARE = 0.07  # a request may leave them out
_BATCH = 96
_OUTPUTS = (*LABELS, *SIDE_DIAGNOSES)
_SIDE_WEIGHTS = 0.3 * np.isin(_OUTPUTS, SIDE_DIAGNOSES)
_BY_SHAPE = np.isin(_OUTPUTS, ("lbbb", "rbbb", "av_block_1", "paced"))
_BY_BEAT = np.isin(_OUTPUTS, ("pac", "pvc"))
# Each output's weight in the loss, for the main network and the small ones; then the latter's say.
_WEIGHTS = np.array(
    [np.isin(_OUTPUTS, list(LABELS)) + _SIDE_WEIGHTS, _BY_SHAPE + _SIDE_WEIGHTS, _BY_BEAT],
    np.float32,
)
_SHARES = np.array([0.4 * _BY_SHAPE, 0.6 * _BY_BEAT], np.float32)[:, : len(LABELS)]


def fit(inputs: Inputs, targets: Array, validation: tuple[Inputs, Array], *, epochs: int) -> Any:
    """A network that gives a logit for each label."""
    rng = loop.seeded()
    tf.config.experimental.enable_op_determinism()
    prior = np.clip(np.nansum(targets, axis=0) / len(targets), 1e-3, 0.9)
    model = build(inputs["features"][:2000].astype(np.float32), np.log(prior / (1 - prior)))
    steps = len(targets) // _BATCH
    order = np.concatenate([rng.permutation(len(targets))[: steps * _BATCH] for _ in range(epochs)])
    batches = iter(order.reshape(-1, _BATCH))

    def next_batch() -> loop.Batch:
        rows = next(batches)
        return _varied({name: inputs[name][rows] for name in inputs}, rng), targets[rows]

    unknown = np.pad(validation[1], ((0, 0), (0, len(SIDE_DIAGNOSES))), constant_values=np.nan)
    held_out = list(validation[0].values()), unknown
    loop.fit(model, _loss, next_batch, held_out, steps=epochs * steps, weight_decay=0.1)
    return _averaged(model)


def logits(model: Any, inputs: Inputs) -> Array:
    return np.asarray(model.predict(list(inputs.values()), batch_size=256, verbose=0))


def export(model: Any, slopes: Array, offsets: Array, path: Path, sample: Inputs) -> None:
    """Write ONNX that gives calibrated probabilities, and check it against Keras on `sample`."""
    odds = keras.ops.sigmoid(model.outputs[0] * slopes + offsets)
    loop.export(keras.Model(model.inputs, odds), path, list(sample.values()))


def build(sample: Array, log_odds: Array) -> Any:
    """The three networks, untrained, with a row of outputs each. `sample` has features."""
    features = keras.Input(sample.shape[1:], name="features")
    of_beats = [keras.Input(shape, name=name) for name, shape in SHAPES.items()]
    timing, typical, spectrum, intervals = of_beats

    x = conv(_as_image(standardised(features, sample)), 48, 4, 4)
    x = conv(conv(layers.Concatenate()([x, _as_image(timing)]), 64, 3), 64, 4, 2)
    x = layers.Reshape((-1, 64))(x + conv(x, 64, 3))
    x = layers.Concatenate()([x, layers.Bidirectional(layers.LSTM(24, return_sequences=True))(x)])
    over_time = [layers.GlobalAveragePooling1D()(x), layers.GlobalMaxPooling1D()(x)]

    waves = conv(layers.Reshape((1, -1, 1))(spectrum), 8, 7, 2)
    waves = layers.Dense(24, activation="relu")(layers.Flatten()(conv(waves, 12, 5, 2)))

    def head(found: list[Any], *measured: Any) -> Any:
        x = layers.Dropout(0.2)(keras.ops.concatenate(found, axis=1))
        x = layers.Dense(128, activation="relu")(keras.ops.concatenate([x, *measured], axis=1))
        last = layers.Dense(len(_OUTPUTS))
        outputs = last(layers.Dropout(0.1)(x))
        last.bias.assign(log_odds)
        return outputs

    rows = [
        head([*over_time, *_over_beats(timing), _shape(typical), waves], intervals),
        head([_shape(typical)], intervals),
        head(_over_beats(timing)),
    ]
    return keras.Model([features, *of_beats], keras.ops.stack(rows, axis=1), name="rhythm")


def _over_beats(timing: Any) -> list[Any]:
    x = conv(conv(_as_image(timing), 32, 1), 32, 1)
    return [layers.GlobalAveragePooling2D()(x), layers.GlobalMaxPooling2D()(x)]


def _shape(typical: Any) -> Any:
    x = _as_image(typical)
    for channels, width in ((24, 7), (32, 5), (48, 5), (48, 3)):
        x = conv(x, channels, width, 2)
    return layers.Dense(64, activation="relu")(layers.Dropout(0.1)(layers.Flatten()(x)))


def _averaged(model: Any) -> Any:
    """One logit for each label. The small networks have no say on a window without beats."""
    rows = model.outputs[0][:, :, : len(LABELS)]
    pull = keras.ops.sum((rows[:, 1:] - rows[:, :1]) * _SHARES, axis=1)
    has_beats = keras.ops.sign(keras.ops.max(keras.ops.abs(model.inputs[-1]), 1, keepdims=True))
    return keras.Model(model.inputs, rows[:, 0] + has_beats * pull)


def standardised(features: Any, sample: Array) -> Any:
    """Each path's logarithm, and that against its own mean: how a beat differs from the others."""
    logs = np.log(sample + _LOG_FLOOR)
    # Not Keras's Normalization layer: the exporter turns its constants into inputs.
    x = (keras.ops.log(features + _LOG_FLOOR) - logs.mean(axis=(0, 1))) / logs.std(axis=(0, 1))
    return layers.Concatenate()([x, x - keras.ops.mean(x, axis=1, keepdims=True)])


def _as_image(steps: Any) -> Any:
    return layers.Reshape((1, *steps.shape[1:]))(steps)


def _loss(targets: Any, outputs: Any) -> Any:
    targets = tf.broadcast_to(targets[:, None], tf.shape(outputs))
    known = tf.math.is_finite(targets)
    each = tf.nn.sigmoid_cross_entropy_with_logits(tf.where(known, targets, 0.0), outputs)
    return tf.reduce_mean(tf.reduce_sum(tf.where(known, each * _WEIGHTS, 0.0), axis=2), axis=0)


def _varied(batch: Inputs, rng: np.random.Generator) -> list[Array]:
    """The changes that need no new scattering, so that no two epochs are the same."""
    features, *of_beats = (each.astype(np.float32) for each in batch.values())
    count, paths = len(features), features.shape[2]
    features *= rng.lognormal(0, _PATH_GAIN_SPREAD, (count, 1, paths)).astype(np.float32)
    waves = of_beats[list(SHAPES).index("typical")][..., :2]
    waves[:] = np.arcsinh(np.sinh(waves) * rng.lognormal(0, 0.2, (count, 1, 1)))
    left_out = rng.random(count) < _WITHOUT_BEATS_SHARE
    for values in of_beats:
        values[left_out] = 0
    return [np.roll(features, rng.integers(-2, 3), axis=1), *of_beats]
