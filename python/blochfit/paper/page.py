"""The HTML page: one file that holds its figures, and needs no network."""

import base64
from collections.abc import Iterable
from html import escape
from pathlib import Path
from string import Template

import blochfit as bf
from blochfit.paper.cases import Table
from blochfit.paper.phantom import Phantom
from blochfit.paper.tables import Row, error_text, printed_text, rows
from blochfit.paper.trials import DEFAULT, PROJECTED, Result

_NOTHING = "–"


def page(sections: Iterable[str], phantom: Phantom, small: bool, seed: int, seconds: float) -> str:
    notices = []
    if phantom.builtin:
        notices.append(
            "This run used the built-in phantom, not BrainWeb. It has the paper's tissues in "
            "another shape, so its errors are only roughly comparable. Pass --phantom for BrainWeb."
        )
    if small:
        notices.append(
            "This is the small version, with a reduced phantom and dictionary. It shows that "
            "everything runs; its errors cannot be compared with the paper's."
        )
    ny, nx = phantom.maps.shape
    return Template(Path(__file__).with_name("page.html").read_text("utf-8")).substitute(
        notices="".join(f'<p class="notice">{escape(text)}</p>' for text in notices),
        phantom=escape(phantom.source),
        size=f"{ny}×{nx}",
        voxels=f"{phantom.maps.support.sum():,}",
        sections="\n".join(sections),
        seed=seed,
        seconds=f"{seconds:.0f}",
        version=bf.__version__,
    )


def figure_html(path: Path, caption: str) -> str:
    content, text = base64.b64encode(path.read_bytes()).decode(), escape(caption)
    image = f'<img alt="{text}" src="data:image/png;base64,{content}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def table_html(table: Table, results: list[Result]) -> str:
    names = results[0].names
    heads = "".join(f"<th>{name}</th>" for name in (*names, "seconds"))
    span = f'colspan="{len(names) + 1}"'
    return (
        f'<h2 id="table-{table.number}">Table {table.number}: {escape(table.title)}</h2>'
        f'<div class="wide"><table><thead>'
        f"<tr><th></th><th {span}>The paper</th><th {span}>blochfit</th><th></th></tr>"
        f"<tr><th></th>{heads}{heads}<th>steps</th></tr></thead>"
        f"{''.join(map(_case, results))}</table></div>"
    )


def _case(result: Result) -> str:
    case, count = result.case, len(result.names)
    details = f"{case.flip_deg:g}°, TR {case.tr_ms:g} ms, {result.share:.1%} of k-space a frame"
    head = f'<th colspan="{2 * count + 4}">{escape(case.title)} <small>{details}</small></th>'
    body = "".join(_row(row, count) for row in rows(result))
    return f'<tbody id="{case.key}"><tr class="case">{head}</tr>{body}</tbody>'


def _row(row: Row, count: int) -> str:
    blank = [_NOTHING] * count
    theirs = list(map(printed_text, row.paper_errors)) if row.paper_errors else blank
    ours = list(map(error_text, row.errors)) if row.errors else blank
    times = [_NOTHING if s is None else f"{s:.2f}" for s in (row.paper_seconds, row.seconds)]
    steps = _NOTHING if row.iterations is None else str(row.iterations)
    if row.diverged:
        steps += ", diverged"
    cells = "".join(f'<td class="paper">{text}</td>' for text in (*theirs, times[0]))
    cells += "".join(f"<td>{text}</td>" for text in (*ours, times[1], steps))
    kind = ' class="main"' if row.name in (PROJECTED, DEFAULT) else ""
    return f"<tr{kind}><th>{escape(row.name)}</th>{cells}</tr>"
