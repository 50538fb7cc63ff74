import gzip
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from blochfit import simulation
from blochfit.cli import main
from blochfit.paper import figures
from blochfit.paper.phantom import VOLUME, load_phantom
from blochfit.paper.published import PUBLISHED
from blochfit.paper.tables import error_text
from blochfit.paper.trials import BLIP, DEFAULT, FLOR, MRF, PROJECTED, UNPROJECTED


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["paper", "--small", "-o", str(folder)]) == 0
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(["paper", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def labels():
    """Rings of the six tissues, off the centre."""
    y, x = np.ogrid[:217, :181]
    rings = (np.hypot(y - 100, x - 80) // 12 + 1).astype(np.uint8)
    return rings * (rings <= 6)


def cases(folder):
    found = json.loads((folder / "results.json").read_text())["cases"]
    return {case["key"]: {row["name"]: row for row in case["rows"]} for case in found}


def test_the_small_version_runs_every_case(small):
    rows = cases(small)
    assert rows.keys() == PUBLISHED.keys()

    def t1(key, name):
        return rows[key][name]["errors"][0]

    assert max(t1(key, name) for key in ("full", "epi-8") for name in (PROJECTED, DEFAULT)) < 1e-9
    assert t1("epi-8", BLIP) < t1("epi-8", MRF)
    assert t1("radial-medium", FLOR) < t1("radial-medium", MRF)
    assert t1("frames-20", PROJECTED) < t1("frames-20", UNPROJECTED)
    assert np.all(np.diff([t1(key, PROJECTED) for key in rows if key.startswith("frames")]) < 0)


def test_the_page_shows_the_papers_numbers_ours_and_the_bound(small):
    page = (small / "paper.html").read_text("utf-8")
    assert "built-in phantom, not BrainWeb" in page
    assert "small version" in page
    for key, rows in cases(small).items():
        block = re.search(f'<tbody id="{key}">(.*?)</tbody>', page)[1]
        assert PUBLISHED[key].keys() | {DEFAULT} < rows.keys()
        assert "Cramér-Rao bound" in block
        for name, row in rows.items():
            cells = re.findall(">([^<]+)</td>", re.search(f"<th>{name}</th>.*?</tr>", block)[0])
            theirs, ours = row["paper_errors"] or [], row["errors"] or []
            assert list(map(float, cells[: len(theirs)])) == theirs
            assert cells[len(cells) // 2 :][: len(ours)] == list(map(error_text, ours))


def test_every_figure_is_drawn_and_is_in_the_page(small):
    pictures = list((small / "figures").iterdir())
    assert {path.stem for path in pictures} == set(figures.NAMES)
    assert all(imread(path)[..., :3].std() > 0.05 for path in pictures)
    page = (small / "paper.html").read_text("utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == len(pictures)


def test_one_table_on_a_file_of_labels_replaces_an_earlier_run_only_when_told(run):
    np.save("<b>.npy", labels())
    Path("paper/figures").mkdir(parents=True)
    for name in ("paper.html", "figures/full-maps.png", "figures/mine.png"):
        Path("paper", name).write_text("old")
    assert "--overwrite" in run("--small --table 2 --phantom <b>.npy", 2)[1]
    assert Path("paper/paper.html").read_text() == "old"

    out, _ = run("--small --table 2 --phantom <b>.npy --overwrite")
    page = Path("paper/paper.html").read_text("utf-8")
    assert re.findall('id="table-(.)"', page) == ["2"]
    assert "&lt;b&gt;.npy" in page
    assert "built-in" not in page + out
    assert error_text(cases(Path("paper"))["frames-80"][DEFAULT]["errors"][0]) in out
    kept = {path.stem for path in Path("paper/figures").iterdir()}
    assert kept == {"truth", "masks", "frames", "mine"}


@pytest.mark.parametrize("name", ["crisp.rawb", "crisp.rawb.gz", "volume.npy", "volume.npz"])
def test_a_volume_gives_the_phantom_of_its_slice(name, tmp_path):
    volume, path = np.zeros(VOLUME, np.uint8), tmp_path / name
    volume[80], volume[90] = labels(), labels()[::-1]
    if name.startswith("volume"):
        (np.save if name.endswith("y") else np.savez)(path, volume)
    else:
        path.write_bytes(gzip.compress(volume.tobytes(), 1) if name.endswith("gz") else volume)
    for index, expected in ((None, labels()), (90, labels()[::-1])):
        found = load_phantom(path, index, small=False).maps
        np.testing.assert_array_equal(found.t1_ms, simulation.brainweb_phantom(expected).t1_ms)


def test_the_volume_of_brainweb_holds_the_papers_phantom(data):
    whole, one = (
        load_phantom(data / "brainweb" / f, None, False) for f in ("volume.npz", "slice80.npy")
    )
    assert whole.maps.support.sum() == 6933
    np.testing.assert_array_equal(whole.maps.t2_ms, one.maps.t2_ms)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--phantom missing.npy", "missing.npy: no such file"),
        ("--phantom short.rawb", "short.rawb: it holds 1,000 bytes"),
        ("--phantom cut.rawb.gz", "cut.rawb.gz: damaged"),
        ("--phantom turned.npy", "turned.npy: labels has shape (181, 217)"),
        ("--phantom fuzzy.npy", "fuzzy.npy: the labels reach 240"),
        ("--phantom empty.rawb", "empty.rawb: labels holds no tissue"),
        ("--phantom empty.rawb --slice 181", "--slice must be from 0 to 180"),
        ("--phantom turned.npy --slice 3", "--slice needs a volume"),
        ("--slice 3", "--slice needs --phantom"),
        ("--table 4", "--table"),
        ("--seed -1", "seed must not be negative"),
        ("-o short.rawb/inside", "is not a folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(line, message, run):
    Path("short.rawb").write_bytes(bytes(1000))
    Path("empty.rawb").write_bytes(np.zeros(VOLUME, np.uint8))
    Path("cut.rawb.gz").write_bytes(gzip.compress(labels().tobytes())[:200])
    np.save("turned.npy", labels().T)
    np.save("fuzzy.npy", np.where(labels() == 6, 240, labels()))
    before = set(Path().iterdir())
    assert message in run(line, 2)[1]
    assert set(Path().iterdir()) == before
