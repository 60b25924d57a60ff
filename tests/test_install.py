"""The wheel as a newcomer gets it. pip needs its package index for this."""

import os
import re
import subprocess
import sys
import venv

import pytest
from support import ROOT

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]


def run(*command, cwd):
    # PYTHONPATH could lend the new environment something that the wheel lacks.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.timeout(600)
def test_the_demo_and_an_example_run_from_a_wheel_with_no_extras(tmp_path):
    scripts, empty = tmp_path / "venv" / "bin", tmp_path / "empty"
    empty.mkdir()
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT, cwd=empty)
    (wheel,) = tmp_path.glob("*.whl")
    # Most of an install's time would go to a second pip and to bytecode that is never loaded.
    venv.create(scripts.parent, symlinks=True, with_pip=False)
    run(*PIP, "--python", scripts / "python", "install", "--no-compile", wheel, cwd=empty)

    shown = run(scripts / "fusion", "demo", cwd=empty)

    errors = {name: float(error) for name, error in re.findall(r"(?m)^(.+?) +([\d.]+) m$", shown)}
    assert errors.keys() == {"raw fixes", "EKF", "UKF"}, shown
    assert 0 < errors["EKF"] < errors["raw fixes"] / 2
    assert 0 < errors["UKF"] < errors["raw fixes"] / 2
    assert not list(empty.iterdir())

    run(scripts / "fusion", "init", "--example", "uwb-robot", cwd=empty)
    assert '"status":"fused"' in run(scripts / "fusion", "run", "pipeline.yaml", cwd=empty)
    assert (empty / "uwb-robot-rig.yaml").is_file()
