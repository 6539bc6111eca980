"""The whole evaluation: which tables and pictures each database gives."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

from ecgwatch.findings import Kind
from ecgwatch.models.runtime import SHIPPED
from ecgwatch.models.sets import monitor_version
from training.data import holters
from training.data.own import DATABASE as OWN
from training.data.own import read as read_own
from training.data.recordings import load, load_part
from training.data.split import people
from training.data.strips import load_strips
from training.evaluation import rhythms, worst
from training.evaluation.ablation import ablation_table
from training.evaluation.beats import beat_table
from training.evaluation.blocks import block_table
from training.evaluation.clipping import clipping_tables
from training.evaluation.holters import af_minutes_row, false_af_row
from training.evaluation.intervals import interval_table, qtdb_table
from training.evaluation.mishaps import mishap_table
from training.evaluation.own import own_tables
from training.evaluation.peers import Delineator, Detector, peak_table, peer_table
from training.evaluation.runs import Run, run_monitor
from training.evaluation.runs_of_beats import run_table
from training.evaluation.shape_groups import review_table
from training.evaluation.splices import Pieces
from training.evaluation.strip_beats import strip_tables
from training.evaluation.table import Row, markdown

SUITES = (
    "mitdb",
    "svdb",
    "arrests",
    "cinc2017",
    "cinc2015",
    "nsrdb",
    "nstdb",
    "ludb",
    "qtdb",
    "strip-beats",
    "anomaly",
    "ecgid",
    "aftdb",
    "afpdb",
    "ad8232",
    "mishaps",
    "av-block",
    OWN,
)
_SCHEMA = 1
_VF = ("VF", "VFL")

_log = logging.getLogger(__name__)


def evaluate(
    data: Path,
    out: Path,
    suites: Sequence[str],
    *,
    part: str = "test",
    models: Path | None = None,
    peers: bool = True,
    detectors: Mapping[str, Detector] = MappingProxyType({}),
    delineators: Mapping[str, Delineator] = MappingProxyType({}),
) -> dict[str, list[Row]]:
    """Write `report.md`, `report.json` and pictures to `out`, and return the tables by title.

    With `peers`, open QRS detectors are scored too, and so are `detectors` and `delineators`.
    """

    def runs_of(database: str, group: str = part) -> list[Run]:
        if database == OWN:
            return [run_monitor(record, 0, models) for record in read_own(data, group)]
        if database in ("aftdb", "afpdb"):
            return [
                run_monitor(each, 0, models) for each in holters.load_part(data, database, group)
            ]
        if database == "ecgid":
            return [
                run_monitor(each.record, 0, models) for each in load_strips(data, database, group)
            ]
        runs = []
        _log.info("%s: %d records", database, len(people(database, group)))
        for name in people(database, group):
            record = load(data, database, name)
            leads = range(len(record.leads) if database in ("nsrdb", "ludb") else 1)
            runs += [run_monitor(record, lead, models) for lead in leads]
        return runs

    out.mkdir(parents=True, exist_ok=True)
    tables: dict[str, list[Row]] = {}
    page = [f"# The monitor on the {part} people"]
    for suite in suites:
        runs: list[Run] = []
        if suite == "mishaps":
            own = {"spliced": mishap_table(Pieces(data, part), models)}
        elif suite == "av-block":
            own = {"spliced": block_table(Pieces(data, part), models)}
        elif suite == "qtdb":
            own = {"intervals": qtdb_table(data, part, models)}
        elif suite == "strip-beats":
            own = dict(strip_tables(data, part, models or SHIPPED))
        elif suite == "anomaly":
            own = {
                name: ablation_table(load_part(data, name, part), models or SHIPPED)
                for name in ("mitdb", "svdb")
            }
        elif suite == "ad8232":
            own = clipping_tables(data, part, models)
        elif runs := runs_of("cudb") + runs_of("vfdb") if suite == "arrests" else runs_of(suite):
            own = dict(
                own_tables(runs, models or SHIPPED) if suite == OWN else _tables(data, suite, runs)
            )
        else:
            continue
        if peers and suite in ("mitdb", "svdb"):
            _log.info("%s: other detectors", suite)
            own["QRS beside other detectors"] = peer_table(runs, detectors)
        if peers and suite == "ludb":
            records = [run.record for run in runs if run.lead == 0]
            for name, delineate in delineators.items():
                own[f"{name}'s peaks, within 30 ms"] = peak_table(data, records, delineate)
        if suite == "mitdb" and part == "test":
            paced = runs_of("mitdb", "test_paced")
            own["paced beats"], own["paced alerts"] = beat_table(paced), rhythms.alert_table(paced)
        for title, rows in own.items():
            tables[f"{suite}: {title}"] = rows
            page += [f"## {suite}: {title}", markdown(rows)]
        for sort, faults in _faults(suite, runs):
            page += [f"![]({path.name})" for path in worst.draw(faults, out / f"{suite}-{sort}")]
    (out / "report.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    version = monitor_version(models) if models else monitor_version()
    report = {"schema": _SCHEMA, "model_version": version, "part": part, "tables": tables}
    (out / "report.json").write_text(json.dumps(report, indent=1) + "\n", encoding="utf-8")
    return tables


def _tables(data: Path, suite: str, runs: list[Run]) -> Iterator[tuple[str, list[Row]]]:
    if suite in ("mitdb", "svdb", "nstdb"):
        yield "beats", beat_table(runs)
    if suite in ("mitdb", "svdb"):
        yield "runs and block", run_table(runs)
        yield "V beats after a review", review_table(runs)
    if suite == "mitdb":
        yield "AF", rhythms.episode_table(runs, Kind.AF, ["AFIB"], ignored=["AFL"])
    if suite == "arrests":
        yield "time to alert", rhythms.arrest_table(runs)
        yield "VF", rhythms.episode_table(runs, Kind.VF, _VF, ignored=["NOISE"])
        yield "VF, VT left out", rhythms.episode_table(runs, Kind.VF, _VF, ignored=["NOISE", "VT"])
    if suite == "afpdb":
        yield "AF", [false_af_row(runs)]
    if suite == "cinc2017":
        yield "AF", [rhythms.short_af_row(runs)]
    elif suite == "aftdb":
        yield "AF", [af_minutes_row(runs)]
    elif suite == "cinc2015":
        yield "alarms", rhythms.alarm_table(runs)
    elif suite == "ludb":
        yield "intervals", interval_table(data, runs)
    else:
        yield "alerts", rhythms.alert_table(runs)


def _faults(suite: str, runs: list[Run]) -> Iterator[tuple[str, Iterator[worst.Fault]]]:
    if suite in ("mitdb", "svdb"):
        yield "qrs", worst.beat_faults(runs, missing=True)
        yield "labels", worst.beat_faults(runs, missing=False)
    if suite == "mitdb":
        yield "af", worst.episode_faults(runs, Kind.AF, ["AFIB"])
    if suite == "arrests":
        yield "vf", worst.episode_faults(runs, Kind.VF, _VF)
    if suite in ("cinc2015", "cinc2017"):
        yield "verdicts", worst.diagnosis_faults(runs)
    if suite in ("nsrdb", "nstdb"):
        yield "alerts", worst.alert_faults(runs)
