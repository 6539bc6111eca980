"""The models that can be replaced in a deployment: their files, versions and fitness to run."""

import hashlib
import io
import json
import zlib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ecgwatch.errors import InputError
from ecgwatch.findings import WINDOW_S, WORKING_RATE_HZ
from ecgwatch.models.runtime import MONITOR_MODELS, SHIPPED, run, session

Files = dict[str, bytes]  # by name

MONITOR_TASKS = {
    "detector": ("detector.onnx",),
    "beat": ("beats.onnx",),
    "anomaly": ("autoencoder.onnx",),
    "intervals": ("delineator.onnx",),
}
ENDPOINT_TASKS = {task: (f"{task}.onnx", f"{task}.json") for task in ("rhythm", "condition")}
TASK_FILES: dict[str, tuple[str, ...]] = {**MONITOR_TASKS, **ENDPOINT_TASKS}

_ALL_FILES = tuple(name for names in TASK_FILES.values() for name in names)
_folders: dict[str, TemporaryDirectory[str]] = {}


def read(place: Path = SHIPPED) -> Files:
    """The models' files in a folder, or in the `model.tar.gz` that SageMaker leaves there."""
    if (archive := place / "model.tar.gz").is_file():
        return only(unpack(archive.read_bytes()), _ALL_FILES)
    return {name: (place / name).read_bytes() for name in _ALL_FILES if (place / name).is_file()}


def only(files: Mapping[str, bytes], names: Iterable[str]) -> Files:
    """Those of the named files that are there."""
    return {name: files[name] for name in names if name in files}


def digest(*contents: bytes) -> str:
    """The part of a version that stands for its files."""
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]


def version(task: str, files: Mapping[str, bytes]) -> str | None:
    """Such as `rhythm-12b70589ee07`. None if the set has no model for the task."""
    weights = files.get(TASK_FILES[task][0])
    return None if weights is None else f"{task}-{digest(weights)}"


@cache
def monitor_version(folder: Path = SHIPPED) -> str:
    """One version for the monitor's four models together, since every finding needs several."""
    return f"monitor-{digest(*((folder / name).read_bytes() for name in MONITOR_MODELS))}"


def as_folder(files: Mapping[str, bytes]) -> Path:
    """The set on disk, for as long as this process lasts."""
    name = digest(*(part for each in sorted(files) for part in (each.encode(), files[each])))
    if name not in _folders:
        folder = TemporaryDirectory(prefix="ecgwatch-models-")
        for each, content in only(files, _ALL_FILES).items():
            Path(folder.name, each).write_bytes(content)
        _folders[name] = folder
    return Path(_folders[name].name)


def with_candidate(task: str, live: Mapping[str, bytes], candidate: Mapping[str, bytes]) -> Files:
    """The live set with one task's model replaced. Raises InputError if it could not be run."""
    if missing := [name for name in TASK_FILES[task] if name not in candidate]:
        raise InputError(f"it has no {missing[0]}, so it is another task's, or for comparison only")
    files = {**live, **only(candidate, TASK_FILES[task])}
    if task in MONITOR_TASKS:
        check_monitor(as_folder(only(files, MONITOR_MODELS)))
    else:
        _check_classifier(task, as_folder(only(files, TASK_FILES[task])))
    return files


def over_shipped(folder: Path) -> Path:
    """A whole set: the models in `folder`, and the shipped ones for the other tasks.

    Raises InputError if it has none, or one that could not be run.
    """
    try:
        given, files = read(folder), read()
        tasks = [task for task, names in TASK_FILES.items() if names[0] in given]
        if not tasks:
            raise InputError("it has no model that ecgwatch can run")
        for task in tasks:
            if version(task, given) != version(task, files) or task in ENDPOINT_TASKS:
                files = with_candidate(task, files, given)
    except (InputError, OSError) as error:
        raise InputError(f"{folder}: {error}; give a folder that `ecgwatch train` wrote") from error
    return as_folder(files)


def check_monitor(folder: Path) -> None:
    """Raise InputError unless the monitor can run these models on the features that it makes."""
    from ecgwatch.monitor import Monitor

    # Pulses at 75 a minute, so that there are beats for the later models to be asked about.
    phase_s = np.arange(20 * WORKING_RATE_HZ) / WORKING_RATE_HZ % 0.8
    waves = ((0.15, 0.14, 0.025), (1, 0.3, 0.012), (0.3, 0.55, 0.05))  # mV, centre, width
    pulses = sum(mv * np.exp(-0.5 * ((phase_s - at) / width) ** 2) for mv, at, width in waves)
    try:
        for name in MONITOR_MODELS:
            session(folder / name)
        beats = Monitor(WORKING_RATE_HZ, models=folder).push(pulses).beats
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{folder}/")) from error
    except Exception as error:  # ONNX Runtime's errors have no common base
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"its features do not match the monitor's ({cause})") from error
    if not beats:
        raise InputError("with it the monitor finds no beat in a clean signal")


def _check_classifier(task: str, folder: Path) -> None:
    from ecgwatch.models import inference, rhythm_inputs
    from ecgwatch.signal import condition, scattering

    features = {"rhythm": scattering, "condition": condition}[task]
    try:
        about = json.loads((folder / f"{task}.json").read_bytes())
        stated = about["format_version"], about["features_version"], about["model_version"]
        outputs = len(about.get("labels") or about["classes"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{task}.json is damaged ({error!r})") from error
    if stated[0] not in (inference.FORMAT_VERSION, inference.LABELS_FORMAT_VERSION):
        raise InputError(f"{task}.json has format version {stated[0]}, which is not known here")
    for what, needed, made in (
        ("features", stated[1], features.FEATURES_VERSION),
        ("beats", about.get("beats_version"), rhythm_inputs.BEATS_VERSION),
    ):
        if needed != made and (what, needed) != ("beats", None):
            raise InputError(
                f"it was trained on {what} of version {needed}, and this release makes version "
                f"{made}"
            )
    if stated[2] != version(task, read(folder)):
        raise InputError(f"{task}.json describes another model, {stated[2]}")
    sample = features.scatter(np.sin(np.arange(WINDOW_S * WORKING_RATE_HZ))[None])
    beats = {name: np.zeros((1, *size), np.float32) for name, size in rhythm_inputs.SHAPES.items()}
    try:
        answer = run(folder / f"{task}.onnx", features=sample, **beats)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{folder}/")) from error
    except Exception as error:  # as above
        raise InputError(f"its features do not match this release's {sample.shape[1:]}") from error
    if answer.shape != (1, outputs):
        raise InputError(f"it does not give the {outputs} classes that {task}.json names")
    try:
        model = inference.load(folder, task)
        if task == "rhythm":
            inference.predict(model, sample, beats)
    except (ValueError, KeyError, TypeError, ArithmeticError) as error:
        raise InputError(f"{task}.json is damaged ({error!r})") from error


def pack(files: Mapping[str, bytes]) -> bytes:
    """A `.tar.gz`. The same files give the same bytes, so nothing is updated needlessly."""
    import gzip  # late, as is tarfile: `analyze` needs neither
    import tarfile

    packed = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=6, mtime=0) as zipped,
        tarfile.open(fileobj=zipped, mode="w") as tar,
    ):
        for name in sorted(files):
            entry = tarfile.TarInfo(name)
            entry.size = len(files[name])
            tar.addfile(entry, io.BytesIO(files[name]))
    return packed.getvalue()


def unpack(archive: bytes) -> Files:
    """The reverse of `pack`. Nothing is written to disk."""
    import tarfile

    try:
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            opened = ((entry.name, tar.extractfile(entry)) for entry in tar if entry.isfile())
            return {name.removeprefix("./"): file.read() for name, file in opened if file}
    except (tarfile.TarError, EOFError, OSError, zlib.error) as error:
        raise InputError("it is not a whole .tar.gz archive") from error
