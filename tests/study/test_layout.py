from pathlib import Path

import pytest

from blochfit import InputError
from blochfit.study.layout import bids_names, result_folders


@pytest.mark.parametrize(
    "expected",
    [
        {"/d/scan.h5": "."},
        {"/d/a.h5": "a", "/e/b.v2.npz": "b.v2"},
        {"/d/s1/scan.h5": "s1/scan", "/d/s2/scan.h5": "s2/scan", "/d/s2/other.h5": "other"},
        {"/d/s1/raw/scan.h5": "s1/raw/scan", "/d/s2/raw/scan.npz": "s2/raw/scan"},
        {"/d/scan.h5": "scan.h5", "/d/scan.npz": "scan.npz"},
        {"/d/scan.h5": "d/scan", "/e/d/scan.h5": "e/d/scan"},
    ],
)
def test_folders_have_as_many_parents_as_tell_them_apart(expected):
    folders = result_folders([Path(name) for name in expected])
    assert {str(path): str(folder) for path, folder in folders.items()} == expected


def test_bids_names_come_from_the_paths_and_must_differ():
    names = bids_names(result_folders([Path("/d/sub-07/ses-2/mrf.h5"), Path("/d/anna_b.h5")]))
    assert list(names.values()) == ["sub-07_ses-2", "sub-annab"]
    with pytest.raises(InputError, match="would both be sub-07"):
        bids_names(result_folders([Path("/sub-07/a.h5"), Path("/sub-07/b.h5")]))
