import csv
import gzip
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from ecgwatch.findings import Kind
from ecgwatch.report.kinds import in_sentence
from ecgwatch_cli import inputs, summary
from tests.readers import writers
from tests.readers.samples import ecg_mv, save
from tests.readers.test_analyze import analyze, result, table
from tests.readers.writers import BORN, ID, NAME, write


def found(*episodes, duration_s=30, readable_s=30, windows=(), **counts):
    return {
        "duration_s": duration_s,
        "readable_s": readable_s,
        "beat_count": 30 + sum(counts.values()),
        "beat_counts": {"N": 30} | counts,
        "mean_heart_rate_bpm": 60,
        "episodes": [dict(zip(("kind", "start_s", "end_s"), e, strict=True)) for e in episodes],
        "alerts": [],
        "rhythms": [{"labels": labels.split()} for labels in windows],
        "sure_labels": Counter(" ".join(windows).split()),
    }


def test_af_that_pages_nobody_is_printed_with_its_burden():
    assert list(summary.lines(found(("af", 3, 30), V=2))) == [
        "32 beats, mean 60 bpm, 100% readable",
        "rhythm: atrial fibrillation (AF)",
        "found: atrial fibrillation (AF), 1 episode of 27.0 s, 90.0% of the readable time",
        "found: 2 ventricular beats, 6.2% of all beats",
    ]


@pytest.mark.parametrize("kind", [*Kind, "kind_to_come"])
def test_every_kind_is_printed(kind):
    (line,) = summary.findings(found((kind, 0, 2), (kind, 10, 14)))
    assert line.startswith(in_sentence(kind))
    assert "2 episodes, the longest 4.0 s, 20.0% of" in line


@pytest.mark.parametrize(
    ("result", "rhythm"),
    [
        (found(windows=["flutter"]) | {"sure_labels": {}}, "uncertain, perhaps atrial flutter"),
        (found(duration_s=4, readable_s=4), "too short to tell"),
        (found(readable_s=12), "too noisy to tell: only 12.0 s of 30.0 s"),
        (found(windows=["noise", "noise", "sinus"]), "too noisy to tell"),
        (found(windows=["sinus"] * 2, readable_s=20), "sinus rhythm; only 20.0 s of 30.0 s"),
        (found(windows=["af"], duration_s=10, readable_s=10), "atrial fibrillation (AF)"),
        (found(("vt", 3, 6), windows=["sinus"] * 3), "mostly sinus rhythm, with spells of ventri"),
        (found(("vf", 0, 6), readable_s=7), "VF or ventricular flutter; only 7.0 s"),
        (found(windows=["", "pvc", "noise"]), "uncertain; the signal is noisy"),
    ],
)
def test_the_rhythm_is_never_an_all_clear_without_evidence(result, rhythm):
    assert summary.rhythm(result).startswith(rhythm)


def test_a_label_is_printed_unless_an_episode_says_it_already():
    said = list(summary.findings(found(("af", 0, 30), windows=["af lbbb", "af", "af lbbb"])))
    assert said[1:] == ["wide QRS, as in left bundle branch block, in 2 of 3 ten-second windows"]


def rows(out):
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_batch_has_one_table_in_which_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1.csv", "@Zoë;=2.csv", "007", "2024-01-02"]
    for name in names:
        table(tmp_path, ecg_mv(3), name)
    assert analyze("out", *names, save(Path(), ["nothing"], "bad.csv")) == 2
    *good, bad = rows(tmp_path / "out")
    assert [row["input"] for row in good] == [f"'{name}" for name in names]
    assert float(good[2]["mean_bpm"]) == result(tmp_path / "out", "007")["mean_heart_rate_bpm"]
    assert (bad["input"], bad["result"], bad["error"][:15]) == ("bad.csv", "", "it has no table")


def test_a_folder_gives_its_files_and_the_table_overwrites_none(tmp_path):
    paths = [table(tmp_path, ecg_mv(3), name) for name in ("a.csv", "summary.csv")]
    before = paths[1].read_bytes()
    assert analyze(tmp_path, tmp_path) == 0
    assert paths[1].read_bytes() == before
    assert len((tmp_path / "summary-2.csv").read_text().splitlines()) == 3


def test_naming_the_results_takes_work_in_proportion_to_the_inputs(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(Path, "resolve", lambda path: calls.append(path) or path)
    paths = inputs._ResultPaths(tmp_path, [f"{number}/ecg.csv" for number in range(500)])
    assert len({paths.claim("ecg") for _ in range(500)}) == 500
    assert len(calls) <= 10 * 500


def test_each_recording_of_an_archive_gets_a_result(tmp_path):
    members = {
        f"apple_health_export/electrocardiograms/ecg_{day}.csv": content
        for day, content in {
            "2023-01-01": writers.apple_csv("2023-01-01 10:00:00", ecg_mv(3)),
            "2023-06-01": b"damaged",
            "2024-01-01": writers.apple_csv("2024-01-01 10:00:00", ecg_mv(4)),
        }.items()
    }
    assert analyze(tmp_path, write(tmp_path, "export.zip", writers.zipped(members))) == 2
    assert [result(tmp_path, s)["duration_s"] for s in ("export", "export-2023-01-01")] == [4, 3]
    assert [bool(row["error"]) for row in rows(tmp_path)] == [False, True, False]


def test_no_identity_reaches_any_output(tmp_path, capfd):
    names = ["holter.ecg", "plain.scp", "explicit.dcm", "muse.xml", "fhir.json", "one.zip"]
    paths = [write(tmp_path, name) for name in [*names, "export.zip", "book.xlsx"]]
    assert analyze(tmp_path / "out", *paths, "--report", "--fhir") == 0
    written = [path.name + path.read_text() for path in (tmp_path / "out").iterdir()]
    everything = "".join([*written, *capfd.readouterr()])
    assert not [text for text in (NAME, ID, BORN) if text in everything]


def test_a_plain_strip_loads_no_library_that_it_does_not_need(tmp_path):
    program = "import sys, ecgwatch_cli.main as m; m.main(sys.argv[1:]); print(*sys.modules)"
    words = ["analyze", table(tmp_path, ecg_mv()), "--out", tmp_path]
    loaded = subprocess.check_output([sys.executable, "-c", program, *words], text=True).split()
    heavy = "bioread boto3 defusedxml h5py matplotlib pandas pyarrow pydicom rich soundfile wfdb"
    assert not set(heavy.split()) & set(loaded)


def test_the_command_leaves_its_status_all_its_words_and_no_unpacked_copy(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    packed = tmp_path / "strip.csv.gz"
    packed.write_bytes(gzip.compress(Path(table(tmp_path, ecg_mv())).read_bytes()))
    words = ["analyze", packed, tmp_path / "absent.csv", "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-m", "ecgwatch_cli", *words],
        capture_output=True,
        text=True,
        check=False,
        env=os.environ | {"TMPDIR": str(scratch)},
    )
    assert done.returncode == 2
    assert done.stdout.endswith("summary.csv\n")
    assert "absent.csv" in done.stderr
    assert not list(scratch.glob("ecgwatch-*"))


def test_a_program_that_calls_main_keeps_its_own_status_and_exit_handlers(tmp_path):
    program = "import atexit, ecgwatch_cli.main as m; atexit.register(print, 7); m.main(); exit(5)"
    words = ["analyze", tmp_path / "absent.csv", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, check=False)
    assert (done.returncode, done.stdout.split()[-1:]) == (5, [b"7"])
