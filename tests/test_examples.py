import re
import runpy
from pathlib import Path

import pytest

import blochfit as bf

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run an example. Return the numbers that it prints after `label`."""
    monkeypatch.chdir(tmp_path)

    def run(name, label):
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return [float(n) for n in re.findall(rf"{label} +([\d.]+)", capsys.readouterr().out)]

    return run


def test_reconstruct(run):
    (error,) = run("reconstruct.py", "T1 error:")
    assert error < 0.05
    assert bf.read_maps("example-maps").coils.shape == (4, 64, 64)


def test_prior(run):
    plain, tv = run("prior.py", "T2 error")
    assert tv < plain


def test_plan_a_scan(run):
    low, high, _ = run("plan_a_scan.py", "T2 ±")
    assert 0 < high < low


def test_own_sequence(run):
    (error,) = run("own_sequence.py", "T1 error:")
    assert error < 0.05
