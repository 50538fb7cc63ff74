"""The same scan in other formats, units and states gives the same maps through `recon`."""

import shlex
import subprocess
import sys

import numpy as np
import pytest

import blochfit as bf
from blochfit import simulation
from blochfit.cli import main
from blochfit.io import write_sequence
from foreign_files import bart_order, lines, mrd_header, write_arrays, write_cfl, write_mrd
from sample_study import FRAMES, SEQUENCE, SHAPE, assert_true_maps, kspace, truth, write_slices

OPTIONS = "--sequence sequence.toml --no-report --no-uncertainty"


@pytest.fixture
def recon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sequence(SEQUENCE, "sequence.toml")

    def recon(path, more=""):
        assert main(shlex.split(f"recon {path} {OPTIONS} -o maps --overwrite {more}")) == 0
        return bf.read_maps("maps")

    return recon


def assert_same_times(found, expected, tolerance):
    np.testing.assert_allclose(found.t1_ms, expected.t1_ms, rtol=tolerance)
    np.testing.assert_allclose(found.t2_ms, expected.t2_ms, rtol=tolerance)


def test_every_format_gives_the_same_maps(recon, tmp_path):
    mask = simulation.epi_mask(FRAMES, SHAPE, 2)
    coils = simulation.coil_maps(3, SHAPE)
    scan = simulation.simulate(truth(), bf.Cartesian(mask), SEQUENCE, coils=coils, snr=300)
    data, header = scan.kspace.astype(np.complex64), mrd_header((*SHAPE[::-1], 1), (200, 160, 5))
    first = recon(write_arrays(tmp_path, "npz", kspace=data, mask=mask))
    assert simulation.errors(first, truth())["t1_ms"] < 0.01
    for path in (
        write_mrd(tmp_path / "scan.h5", header, lines(data, mask)),
        write_cfl(tmp_path / "scan.cfl", bart_order(data)),
        write_arrays(tmp_path, "mat5", kspace=data, mask=mask),
        write_arrays(tmp_path, "mat73", kspace=data, mask=mask),
    ):
        maps = recon(path)
        assert_same_times(maps, first, 1e-6)
        np.testing.assert_allclose(maps.rho, first.rho, rtol=1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e9, np.exp(2j)])
def test_the_scale_and_phase_of_single_precision_data_go_to_the_density(recon, tmp_path, factor):
    maps = recon(write_cfl(tmp_path / "scan.cfl", bart_order(factor * kspace()[:, None])))
    assert_same_times(maps, truth(), 1e-3)
    np.testing.assert_allclose(maps.rho, factor * truth().rho, rtol=1e-3)


def test_every_unit_of_the_trajectory_gives_the_same_maps(recon, tmp_path):
    points = simulation.radial_trajectory(FRAMES, SHAPE, 12)
    data = simulation.simulate(truth(), bf.NonCartesian(points, SHAPE), SEQUENCE, snr=100).kspace
    sides, found = np.array(SHAPE), []
    for factor in (1, 1 / sides, 2 * np.pi / sides, 1000 / np.array([160, 200])):
        path = write_arrays(tmp_path, "npz", kspace=data, trajectory=points * factor, shape=SHAPE)
        found.append(recon(path, "--fov-mm 200x160 --iterations 2"))
        assert_same_times(found[-1], found[0], 1e-3)


def test_one_frame_gives_no_maps(recon, tmp_path, capsys):
    write_sequence(bf.IRbSSFP([40], tr_ms=40), "sequence.toml", overwrite=True)
    np.savez("scan.npz", kspace=kspace()[:1])
    assert main(f"recon scan.npz {OPTIONS} -o maps".split()) == 2
    assert "cannot tell" in capsys.readouterr().err
    assert not (tmp_path / "maps").exists()


def test_two_runs_share_a_read_only_input(recon, tmp_path):
    path = write_slices(tmp_path / "in" / "scan.cfl", [0])
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    for file in before:
        file.chmod(0o444)
    command = [sys.executable, "-m", "blochfit", "recon", path, *OPTIONS.split(), "-o"]
    runs = [subprocess.Popen([*command, name]) for name in "ab"]
    assert [run.wait() for run in runs] == [0, 0]
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    for name in "ab":
        assert_true_maps(name, [0])
