"""Compiled kernels on disk, and what a start imports."""

import os
import stat
import subprocess
import sys

import pytest
from builders import replaying, write
from support import fusion, json_lines

LOG = "t,x\n0,10\n1,20\n"


@pytest.fixture
def run(tmp_path):
    def once(**changes):
        path = write(tmp_path, replaying(sink={"type": "stdout"}, **changes), log_csv=LOG)
        done = fusion("run", path, env=os.environ | {"FUSION_CACHE": str(tmp_path / "cache")})
        assert done.returncode == 0, done.stderr
        return json_lines(done.stdout)[-1]["state"]["x"], done.stderr

    return once


def entries(tmp_path):
    return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache" / "kernels").iterdir()}


def test_a_second_run_compiles_nothing_and_another_model_does(tmp_path, run):
    assert run()[0] == 15
    first = entries(tmp_path)
    assert run()[0] == 15
    assert entries(tmp_path) == first != {}
    assert stat.S_IMODE((tmp_path / "cache" / "kernels").stat().st_mode) == 0o700
    assert run(process={"noise": {"x": 1}})[0] == pytest.approx(10 + 10 * 2 / 3)
    assert len(entries(tmp_path)) > len(first)


def test_entries_that_are_cut_changed_or_swapped_are_rebuilt(tmp_path, run):
    run()
    whole = {path: path.read_bytes() for path in entries(tmp_path)}
    cut, changed, swapped, other, *_ = whole
    cut.write_bytes(whole[cut][:100])
    changed.write_bytes(whole[changed][:-50] + bytes(49) + b"\x01")
    swapped.write_bytes(whole[other])
    assert run()[0] == 15
    assert {path: path.read_bytes() for path in entries(tmp_path)} == whole


def test_a_folder_that_others_can_write_is_not_used(tmp_path, run):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(0o777)
    mean, stderr = run()
    assert (mean, entries(tmp_path)) == (15, {})
    assert "others can write" in stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fusion", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "casadi", "llvmlite"}
