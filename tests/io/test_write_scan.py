import shutil
import subprocess

import ismrmrd
import numpy as np
import pytest

import blochfit as bf
from blochfit.io import write_scan
from foreign_files import fisp, line_scan, random_complex, spokes

pytestmark = pytest.mark.filterwarnings("error::blochfit.InputWarning")
AFFINE = np.array([[0, -2.0, 0, 10], [1.5, 0, 0, -20], [0, 0, 4, 30], [0, 0, 0, 1]])


def example(rng, kind):
    if kind in ("radial", "ragged"):
        points = spokes(6, 2, 12).reshape(6, -1, 2)
        valid = rng.random((6, 48)) < 0.8 if kind == "ragged" else None
        sampling, kspace = (
            bf.NonCartesian(points, (15, 13), mask=valid),
            random_complex(rng, 6, 2, 48),
        )
    else:
        kspace, mask = line_scan(rng, shape=(3, 4, 5) if kind == "volume" else (9, 12))
        if kind == "points":
            kspace, mask = kspace + 1, rng.random(mask.shape) < 0.4
            mask[-1] = False
        sampling = bf.Cartesian(mask)
    shape = sampling.shape
    return bf.Scan(
        kspace,
        sampling,
        fisp(6),
        random_complex(rng, 2, *shape),
        b1=rng.uniform(0.9, 1.1, shape),
        b0_hz=rng.normal(size=shape),
        noise=random_complex(rng, 2, 40),
        affine=AFFINE,
    )


@pytest.mark.parametrize("suffix", [".npz", ".cfl", ".h5"])
@pytest.mark.parametrize("kind", ["lines", "points", "volume", "radial", "ragged"])
def test_a_written_scan_is_read_back(tmp_path, rng, kind, suffix):
    scan = example(rng, kind)
    files = write_scan(scan, tmp_path / f"scan{suffix}")
    assert set(files) == set(tmp_path.iterdir())
    again = bf.read_scan(files[0], None if suffix == ".h5" else scan.sequence)
    assert np.array_equal(again.samples, scan.samples)
    assert np.array_equal(again.sampling.counts, scan.sampling.counts)
    if isinstance(scan.sampling, bf.Cartesian):
        assert np.array_equal(again.sampling.mask, scan.sampling.mask)
    else:
        assert np.allclose(again.sampling.points, scan.sampling.points, atol=1e-5)
    for name in ("coils", "b0_hz", "b1", "noise", *["affine"] * (suffix != ".cfl")):
        assert np.allclose(getattr(again, name), getattr(scan, name), atol=1e-5), name
    assert np.array_equal(again.sequence.flip_deg, scan.sequence.flip_deg)
    with pytest.raises(bf.InputError, match="exists"):
        write_scan(scan, files[0])


def test_the_ismrmrd_package_reads_our_file(tmp_path, rng):
    scan = example(rng, "lines")
    (path,) = write_scan(scan, tmp_path / "scan.h5")
    with ismrmrd.Dataset(str(path), create_if_needed=False) as file:
        header = ismrmrd.xsd.CreateFromDocument(file.read_xml_header())
        item = file.read_acquisition(7)
    assert header.encoding[0].encodedSpace.matrixSize.x == 12
    assert np.array_equal(
        item.data, scan.kspace[item.idx.repetition, :, item.idx.kspace_encode_step_1]
    )


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_bart_reads_our_files(tmp_path, rng):
    write_scan(example(rng, "radial"), tmp_path / "scan.cfl")
    for name, sizes in (("scan", "1 48 1 2 1 6"), ("scan_traj", "3 48 1 1 1 6")):
        shown = subprocess.check_output(["bart", "show", "-m", name], cwd=tmp_path, text=True)
        assert sizes in " ".join(shown.split())
