import math

import numpy as np
import pytest
from cmcrameri import cm
from matplotlib.figure import Figure
from matplotlib.image import imread

import blochfit as bf
from blochfit.report import draw_map
from blochfit.report.style import View, scale_of


@pytest.mark.parametrize(("kind", "colours"), [("t1_ms", cm.lipari), ("t2_ms", cm.navia)])
def test_relaxation_times_have_the_consensus_colours(kind, colours):
    values = 3000 * np.array([[0, 0.3 / math.e, 1.01 / math.e, math.exp(-0.3), 1]])
    image = draw_map(Figure().subplots(), values, kind, limits=(0, 3000))
    drawn = image.to_rgba(image.get_array())[0]
    np.testing.assert_array_equal(drawn[0], (0, 0, 0, 1))
    np.testing.assert_array_equal(drawn[1:], colours([0.15, 0.505, 0.85, 1.0]))


def test_anterior_is_up_whichever_way_the_rows_run():
    assert View.of(np.diag([1.0, 2, 1, 1])) == View(True, 2, ("R", "A"))
    assert View.of(np.diag([-1.0, -1, 1, 1])) == View(False, 1, ("L", "A"))


def test_a_few_flagged_voxels_do_not_stretch_the_scale():
    t1_ms = np.array([[900.0] * 7 + [6000] * 3])
    status = np.where(t1_ms > 1000, bf.Status.ON_BOUND, 0)
    assert scale_of(bf.Maps(t1_ms, None, t1_ms, t1_ms > 0, status=status), "t1_ms") == (0, 1000)
    assert scale_of(bf.Maps(t1_ms, None, t1_ms, t1_ms > 0, status=status | 4), "t1_ms") == (0, 6000)


def test_maps_with_no_fitted_voxel_are_drawn_black(tmp_path):
    zeros = np.zeros((2, 6, 6))
    bf.Maps(zeros, None, zeros, zeros > 0).save(tmp_path, report=True)
    black = (imread(tmp_path / "maps.png")[..., :3] == 0).all(axis=-1)
    assert black.mean() > 0.5
