"""The anomaly score beside each of its parts: distance from the median, and the autoencoder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgwatch.models.beat_inputs import anomaly_scores, reconstruction_error
from ecgwatch.models.runtime import run, session
from ecgwatch.monitor.stages import describe, model_inputs
from training.data.recordings import Floats, Labelled
from training.evaluation.beats import auc, compare
from training.evaluation.table import Row

_COLUMNS = ("Anomaly score", "Distance from the median alone", "Autoencoder alone")


def beat_scores(record: Labelled, lead: int, models: Path) -> tuple[Floats, Floats]:
    """Each beat's time, and its row of the three scores."""
    beats = describe(models, record.leads[lead], record.rate_hz)
    if not beats:
        return np.zeros(0), np.zeros((0, len(_COLUMNS)))
    path, pairs = models / "autoencoder.onnx", model_inputs(beats, "pairs")["pairs"]
    rebuilt = run(path, pairs=pairs)
    parts = [reconstruction_error(pairs, each) for each in (pairs[:, :, 1], rebuilt)]
    _, whole = anomaly_scores(pairs, parts[1], session(path).get_modelmeta().custom_metadata_map)
    return np.array([beat.time_s for beat in beats]), np.column_stack([whole, *parts])


def ablation_row(name: str, anomalous: Floats, normal: Floats) -> Row:
    """The area under the ROC curve for each column of scores."""
    truth = np.arange(len(anomalous) + len(normal)) < len(anomalous)
    columns = zip(_COLUMNS, np.vstack([anomalous, normal]).T, strict=True)
    areas = {column: auc(np.column_stack([scores, truth])) for column, scores in columns}
    return {"Anomalous": name, "Count": len(anomalous), "Normal": len(normal), **areas}


def ablation_table(records: Sequence[Labelled], models: Path) -> list[Row]:
    """V beats against N beats."""
    scored: dict[str, list[Floats]] = {"V": [], "N": []}
    for record in records:
        times_s, scores = beat_scores(record, 0, models)
        for pair in compare(record, times_s, np.full(len(times_s), "N")):
            if pair.number >= 0 and pair.reference in scored:
                scored[pair.reference].append(scores[pair.number])
    ventricular, normal = (np.reshape(scored[label], (-1, len(_COLUMNS))) for label in "VN")
    return [ablation_row("V beats", ventricular, normal)]
