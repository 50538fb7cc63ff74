import json

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom.dataset import Dataset

import blochfit as bf
from blochfit.io import describe, read_images, read_map
from foreign_files import bart_order, random_complex, write_arrays, write_cfl

AFFINE = np.array([[0, -2.0, 0, 10], [1.5, 0, 0, -20], [0, 0, 4, 30], [0, 0, 0, 1]])


def nifti(path, array, affine=AFFINE):
    nibabel.save(nibabel.Nifti1Image(array.T, affine), path)
    return path


@pytest.fixture
def images(rng):
    return random_complex(rng, 5, 3, 6, 7)


@pytest.mark.parametrize("cut", [np.s_[:], np.s_[:, :1], np.s_[:, 0]])
def test_complex_nifti(tmp_path, images, cut):
    series = read_images(nifti(tmp_path / "a.nii.gz", images[cut]))
    assert np.array_equal(series.images, images[cut].squeeze()) and not series.magnitude
    assert np.array_equal(series.affine, AFFINE)


def test_magnitude_nifti(tmp_path, images):
    series = read_images(nifti(tmp_path / "a.nii", np.int16(100 * np.abs(images))))
    assert series.magnitude and series.images.dtype == np.float32
    assert "magnitude images of 7×6×3" in describe(tmp_path / "a.nii")
    assert not read_images(nifti(tmp_path / "signed.nii", images.real)).magnitude


@pytest.mark.parametrize(
    ("names", "turn"),
    [
        (("s_part-mag_IRT1", "s_part-phase_IRT1"), 2 * np.pi),
        (("s", "s_ph"), 8192),
        (("s_part-real_IRT1", "s_part-imag_IRT1"), 0),
        (("s_real", "s_imaginary"), 0),
    ],
)
def test_the_other_part_is_found_by_its_name(tmp_path, images, names, turn):
    parts = (
        (abs(images), np.angle(images) * turn / (2 * np.pi)) if turn else (images.real, images.imag)
    )
    paths = [nifti(tmp_path / f"{n}.nii", part) for n, part in zip(names, parts, strict=True)]
    for path in paths:
        series = read_images(path)
        assert np.allclose(series.images, images, atol=1e-5) and series.files == tuple(paths)


def test_a_phase_of_another_shape_is_refused(tmp_path, images):
    with pytest.raises(bf.InputError, match=r"b.nii.*one shape"):
        read_images(
            nifti(tmp_path / "a.nii", abs(images)), phase=nifti(tmp_path / "b.nii", images.real[1:])
        )


@pytest.mark.parametrize("form", ["npz", "mat5", "mat73"])
def test_arrays(tmp_path, images, form):
    path = write_arrays(tmp_path, form, anything=images, times=np.arange(5))
    assert np.array_equal(read_images(path).images, images)
    path = write_arrays(tmp_path, form, anything=np.moveaxis(images[:, 0], 0, -1))
    assert np.array_equal(read_images(path, frames=5).images, images[:, 0])
    assert np.array_equal(read_images(path, axes="y,x,frame").images, images[:, 0])
    with pytest.raises(bf.InputError, match="has 9 frames, but the images have 6"):
        read_images(path, frames=9)


def test_bart_images(tmp_path, images):
    for part in (images, images[:, 0]):
        path = write_cfl(tmp_path / "a.cfl", bart_order(part[:, None]))
        assert np.array_equal(read_images(path).images, part)


def test_the_measured_series(data):
    folder = data / "ua-looklocker-phantom"
    from_mat = read_images(folder / "contrast_16meas_nufft_30ti.mat", frames=30)
    assert np.array_equal(from_mat.images, read_images(folder / "phantom.npz").images)
    assert read_map(folder / "roi_masks.mat:roi_masks.roi3", (128, 128)).sum() == 113


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def dicom(path, pixels, **values):
    file = item(SOPClassUID=pydicom.uid.MRImageStorage, **values)
    file.set_pixel_data(pixels.astype(np.uint16), "MONOCHROME2", 12)
    file.save_as(path, enforce_file_format=True)


PLANE = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}
SPACING = {"PixelSpacing": [2, 1.5], "SliceThickness": 4}
TIMES = [50, 400, 1100, 2500]


@pytest.mark.parametrize("tag", ["InversionTime", "TriggerTime"])
def test_a_dicom_folder_is_sorted_scaled_and_placed(tmp_path, rng, tag):
    size, angle = rng.integers(0, 4096, (2, 4, 2, 6, 7))
    for name, (frame, z) in zip(rng.permutation(8), np.ndindex(4, 2), strict=True):
        shared = {
            "InversionTime": 9,
            tag: TIMES[frame],
            "ImagePositionPatient": [10 - 5 * z, 20, 30],
        }
        shared |= PLANE | SPACING
        scale = {"RescaleSlope": frame + 1, "RescaleIntercept": 0}
        dicom(
            tmp_path / f"m{name}",
            size[frame, z],
            ImageType=["ORIGINAL", "PRIMARY", "M"],
            **scale,
            **shared,
        )
        scale = {"RescaleSlope": 2, "RescaleIntercept": -4096}
        dicom(
            tmp_path / f"p{name}",
            angle[frame, z],
            ImageType=["ORIGINAL", "PRIMARY", "P"],
            **scale,
            **shared,
        )
    (tmp_path / "notes.txt").write_text("not an image")
    series = read_images(tmp_path)
    expected = size * np.arange(1, 5)[:, None, None, None] * np.exp(1j * np.pi * (angle / 2048 - 1))
    assert np.allclose(series.images, expected, atol=0.05)
    assert (series.time_tag, series.times_ms.tolist()) == (tag, TIMES)
    assert np.allclose(series.affine @ (2, 3, 1, 1), (-5, -23, 24, 1))
    assert "50, 400, 1100, 2500" in describe(tmp_path)
    (tmp_path / "m3").unlink()
    with pytest.raises(bf.InputError, match="different numbers of images"):
        read_images(tmp_path)


def test_enhanced_dicom(tmp_path, rng):
    pixels = rng.integers(0, 4096, (4, 6, 7))
    frames = [
        item(
            MRModifierSequence=[item(InversionTimes=[float(time)])],
            PixelValueTransformationSequence=[item(RescaleSlope=0.5, RescaleIntercept=0)],
            PlanePositionSequence=[item(ImagePositionPatient=[10, 20, 30])],
        )
        for time in TIMES[::-1]
    ]
    shared = item(PlaneOrientationSequence=[item(**PLANE)], PixelMeasuresSequence=[item(**SPACING)])
    dicom(
        tmp_path / "a.dcm",
        pixels,
        PerFrameFunctionalGroupsSequence=frames,
        SharedFunctionalGroupsSequence=[shared],
    )
    series = read_images(tmp_path / "a.dcm")
    assert np.array_equal(series.images, pixels[::-1] / 2) and series.magnitude
    assert np.allclose(series.affine @ (2, 3, 0, 1), (-10, -23, 24, 1))


def test_maps_in_every_format(tmp_path, rng):
    b1, coils = rng.uniform(0.5, 1.5, (6, 7)), random_complex(rng, 3, 6, 7)
    for path in (
        nifti(tmp_path / "b1.nii", b1[None]),
        write_cfl(tmp_path / "b1.cfl", b1.T),
        write_arrays(tmp_path, "mat73", b1=b1, b0_hz=2 * b1),
    ):
        assert np.allclose(read_map(path, (6, 7), name="b1"), b1)
        with pytest.raises(bf.InputError, match=r"shape \(6, 7\); expected \(7, 6\)"):
            read_map(path, (7, 6), name="b1")
    for path in (
        nifti(tmp_path / "c.nii", coils[:, None]),
        write_arrays(tmp_path, "npz", maps=coils),
        write_arrays(tmp_path, "mat5", sens=np.moveaxis(coils, 0, -1)),
    ):
        assert np.array_equal(read_map(path, (6, 7), name="coils"), coils)


def test_a_variable_may_follow_the_name_of_its_file(tmp_path, rng):
    first, second = rng.uniform(0.5, 1.5, (2, 6, 7))
    path = write_arrays(tmp_path, "mat5", first=first, second=second)
    with pytest.raises(bf.InputError, match=r"cannot tell which of first .* FILE:VARIABLE"):
        read_map(path, (6, 7), name="b1")
    assert np.array_equal(read_map(f"{path}:second", (6, 7), name="b1"), second)
    with pytest.raises(bf.InputError, match="no variable is named third"):
        read_map(f"{path}:third", (6, 7), name="b1")


def test_a_stack_of_masks_gives_labels(tmp_path, rng):
    labels = rng.integers(0, 4, (6, 7))
    masks = labels == np.arange(1, 4)[:, None, None]
    for stack in (masks, np.moveaxis(masks, 0, -1)):
        np.save(tmp_path / "rois.npy", stack)
        assert np.array_equal(read_map(tmp_path / "rois.npy", (6, 7), name="labels"), labels)
    path = write_cfl(tmp_path / "rois.cfl", masks.T)
    assert np.array_equal(read_map(path, (6, 7), name="labels"), labels)
    np.save(tmp_path / "rois.npy", masks | masks[0])
    with pytest.raises(bf.InputError, match="overlap"):
        read_map(tmp_path / "rois.npy", (6, 7), name="labels")


def test_a_nifti_map_is_turned_to_match_and_converted(tmp_path, rng):
    b1 = rng.uniform(0.5, 1.5, (3, 6, 7))
    turned = nibabel.as_closest_canonical(nibabel.Nifti1Image(100 * b1.T, AFFINE))
    nibabel.save(turned, tmp_path / "TB1map.nii.gz")
    (tmp_path / "TB1map.json").write_text(json.dumps({"Units": "percent"}))
    assert np.allclose(read_map(tmp_path / "TB1map.nii.gz", b1.shape, name="b1", affine=AFFINE), b1)
    with pytest.warns(bf.InputWarning, match="geometry is not that of the data"):
        read_map(nifti(tmp_path / "far.nii", b1, AFFINE * (2, 2, 2, 1)), b1.shape, affine=AFFINE)
