"""One run of `blochfit paper`: from the phantom to the folder of results."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import blochfit as bf
from blochfit.io.atomic import check_writable, refuse_existing, staged_folder
from blochfit.paper import figures, page
from blochfit.paper.cases import FINE_STEP_MS, SMALL_FINE_STEP_MS, TABLES, Table
from blochfit.paper.phantom import Phantom, load_phantom
from blochfit.paper.tables import rows
from blochfit.paper.trials import Result, run_table

PAGE = "paper.html"
NUMBERS = "results.json"
FIGURES = "figures"


def reproduce(
    folder: Path,
    *,
    phantom: Path | None = None,
    index: int | None = None,
    tables: Iterable[int] = (),
    small: bool = False,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> list[Result]:
    """Run the tables, all by default, and write the page, its figures and its numbers.

    Args:
        phantom: a file of BrainWeb's labels, and `index` the slice of it if it is a volume.
        small: use a 32×32 phantom and a coarser dictionary.
        progress: called with what runs, the cases that are done, and the number of all.
    """
    began, numbers = time.perf_counter(), sorted(set(tables) or TABLES)
    for number in set(numbers) - TABLES.keys():
        raise bf.InputError(f"the paper has Tables 1, 2 and 3; found {number!r}")
    if seed < 0:
        raise bf.InputError(f"seed must not be negative, found {seed}")
    head = load_phantom(phantom, index, small)
    check_writable(folder)
    refuse_existing([folder / PAGE, folder / NUMBERS, *_all_figures(folder)], overwrite)

    step_ms = SMALL_FINE_STEP_MS if small else FINE_STEP_MS
    results: dict[Table, list[Result]] = {TABLES[number]: [] for number in numbers}

    def report(text: str) -> None:
        progress(text, sum(map(len, results.values())), sum(len(t.cases) for t in results))

    for table, found in results.items():
        for result in run_table(table, head.maps, step_ms, seed, report):
            found.append(result)
    report("drawing the figures")
    stale = [str(path) for path in _all_figures(Path())]
    with staged_folder(folder, overwrite=overwrite, stale=stale, last=PAGE) as staging:
        sections = list(_sections(staging / FIGURES, head, results))
        seconds = time.perf_counter() - began
        record = {"version": bf.__version__, "phantom": head.source, "small": small, "seed": seed}
        record |= {"seconds": seconds, "cases": list(_records(results))}
        (staging / NUMBERS).write_text(json.dumps(record, indent=1))
        text = page.page(sections, head, small, seed, seconds)
        (staging / PAGE).write_text(text, "utf-8", "replace")
    return [result for found in results.values() for result in found]


def _all_figures(folder: Path) -> list[Path]:
    """Those that any run may write."""
    return [folder / FIGURES / f"{name}.png" for name in figures.NAMES]


def _sections(folder: Path, phantom: Phantom, results: dict[Table, list[Result]]) -> Iterator[str]:
    """The parts of the page in their order. The figures are saved in `folder` on the way."""

    def saved(picture: figures.Picture) -> str:
        path = folder / f"{picture.name}.png"
        picture.figure.savefig(path, dpi=90)
        return page.figure_html(path, picture.caption)

    folder.mkdir()
    for table, found in results.items():
        yield page.table_html(table, found)
        if table.shared_start:
            yield saved(figures.length_picture(found))
    yield "<h2>The phantom and the masks</h2>"
    yield from map(saved, figures.setting_pictures(phantom.maps))
    for result in (each for found in results.values() for each in found if each.case.illustrated):
        yield f"<h2>{result.case.title}</h2>"
        yield from map(saved, figures.case_pictures(result))


def _records(results: dict[Table, list[Result]]) -> Iterator[dict[str, Any]]:
    for table, found in results.items():
        for result in found:
            yield {
                "table": table.number,
                "key": result.case.key,
                "title": result.case.title,
                "maps": result.names,
                "rows": [asdict(row) for row in rows(result)],
            }
