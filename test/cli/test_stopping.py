"""Signals and lack of room: what was done is kept, and nothing is left lying about."""

import json
import shutil
import signal
import tempfile
import zipfile

import pytest
from helpers import FIXTURES, rows

from dynamic_ekf_slam import Slam, load_map
from dynamic_ekf_slam.cli import main, signals
from dynamic_ekf_slam.formats import archives, recognition


@pytest.fixture(autouse=True)
def heeding_ctrl_c():
    """A shell starts a background job with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def status_of_run(log, out, *flags):
    try:
        return main(["run", str(log), "--out", str(out), "--no-plot", *map(str, flags)])
    except SystemExit as leaving:
        return leaving.code


def signal_in_scan(monkeypatch, number, *sent):
    add_scan, seen = Slam.add_scan, []

    def adding(slam, scan):
        seen.append(scan)
        for each in sent * (len(seen) == number):
            signal.raise_signal(each)
        return add_scan(slam, scan)

    monkeypatch.setattr(Slam, "add_scan", adding)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_result_and_its_map(tmp_path, monkeypatch, capsys, sent):
    signal_in_scan(monkeypatch, 4, sent)
    out, saved = tmp_path / "out", tmp_path / "site.slam"
    assert status_of_run(FIXTURES / "log_v1", out, "--save-map", saved) == 128 + sent
    said, summary = capsys.readouterr(), json.loads((out / "summary.json").read_text())
    assert "interrupted" in said.err and "interrupted" in said.out
    assert summary["interrupted"] and not summary["dropped"] and len(rows(out / "ego.csv")) == 4
    assert len(load_map(saved).landmarks().ids) == summary["landmarks"] > 0


@pytest.mark.parametrize(("echo", "is_kept"), [(0.0, False), (1e9, True)])
def test_a_second_ctrl_c_ends_it_unless_it_is_an_echo(tmp_path, monkeypatch, echo, is_kept):
    monkeypatch.setattr(signals, "_ECHO", echo)
    signal_in_scan(monkeypatch, 4, signal.SIGINT, signal.SIGINT)
    assert status_of_run(FIXTURES / "log_v1", tmp_path / "out") == 130
    assert (tmp_path / "out").exists() == is_kept


@pytest.fixture
def packed(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield shutil.make_archive(tmp_path / "log", "zip", FIXTURES / "log_v1")
    assert not any(scratch.iterdir()) and not (tmp_path / "out").exists()


def test_sigterm_while_a_zip_is_read_leaves_nothing(packed, tmp_path, monkeypatch):
    monkeypatch.setattr(
        recognition, "read_log_folder", lambda *_: signal.raise_signal(signal.SIGTERM)
    )
    assert status_of_run(packed, tmp_path / "out") == 143


def test_a_zip_past_the_limit_is_not_unpacked(packed, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(archives, "_MOST_TEXT", 2000)
    monkeypatch.delattr(zipfile.ZipFile, "extractall")
    assert status_of_run(packed, tmp_path / "out") == 2
    assert "unpack it first" in capsys.readouterr().err


@pytest.mark.parametrize("place", [(recognition, "read_log_folder"), (Slam, "add_scan")])
def test_running_out_of_memory_takes_one_line(packed, tmp_path, monkeypatch, capsys, place):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(*place, exhaust)
    assert status_of_run(packed, tmp_path / "out") in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert "memory" in line
