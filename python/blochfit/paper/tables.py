"""The rows of a case, which the page, the terminal and results.json all show."""

from dataclasses import dataclass, replace

from blochfit.paper.published import PUBLISHED
from blochfit.paper.trials import Result


@dataclass(frozen=True)
class Row:
    """A method or a bound. What the paper does not print, or we cannot compute, is None."""

    name: str
    errors: tuple[float, ...] | None
    seconds: float | None = None
    paper_errors: tuple[float, ...] | None = None
    paper_seconds: float | None = None
    iterations: int | None = None
    termination: str | None = None

    @property
    def diverged(self) -> bool:
        return (self.termination or "").startswith("diverged")


def rows(result: Result) -> list[Row]:
    found, printed = [], PUBLISHED[result.case.key]
    for name, trial in result.trials.items():
        errors, seconds = printed.get(name, (None, None))
        steps, reason = trial.maps.summary.iterations, trial.maps.summary.termination
        row = Row(name, trial.errors, trial.seconds, errors, seconds, steps, reason)
        # A run that broke off holds an earlier iterate, whose errors would flatter it.
        broke_off = row.diverged and steps < result.case.iterations
        found.append(replace(row, errors=None) if broke_off else row)
    if result.case.snr is None:
        return [*found, Row("Cramér-Rao bound", (0.0,) * len(result.names))]
    bounds = result.bounds.items()
    return found + [Row(f"Cramér-Rao bound, {rho} density", errors) for rho, errors in bounds]


def error_text(value: float) -> str:
    """Two or three digits, in plain decimals where they are short."""
    if value == 0:
        return "0"
    return f"{value:#.3g}" if 1e-3 <= value < 100 else f"{value:.1e}"


def printed_text(value: float) -> str:
    """A number of the paper, with the trailing zeros of its three decimals."""
    return f"{value:.3f}" if round(value, 3) == value else f"{value:g}"


def text_lines(result: Result) -> list[str]:
    """The case as plain text, with the paper's errors after ours."""
    names = "".join(f"{name:>9}" for name in result.names)
    lines = [result.case.title, f"  {'':34}{names}  seconds   in the paper"]
    for row in rows(result):
        ours = map(error_text, row.errors) if row.errors else "-" * len(result.names)
        seconds = "" if row.seconds is None else f"{row.seconds:.2f}"
        theirs = " / ".join(map(printed_text, row.paper_errors or ()))
        cells = "".join(f"{text:>9}" for text in ours)
        name = f"{row.name} (diverged)" if row.diverged else row.name
        lines.append(f"  {name:34}{cells}{seconds:>9}   {theirs}".rstrip())
    return lines
