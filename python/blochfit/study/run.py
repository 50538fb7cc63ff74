"""A study: the steps of every input, run in turn or handed to Dask."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

from blochfit import _checks
from blochfit.errors import InputError
from blochfit.io import ReadOptions, bids
from blochfit.io._files import locate
from blochfit.io.atomic import PathLike, check_writable
from blochfit.io.options import FILE_OPTIONS
from blochfit.io.results import checked_formats
from blochfit.maps import Summary
from blochfit.methods.reconstruct import _method
from blochfit.sequences import Sequence
from blochfit.study import layout, tasks
from blochfit.study.cluster import connected
from blochfit.study.settings import MapSource, Settings, absolute, limited
from blochfit.study.tasks import Job, Plan

Progress = Callable[[int, int, str], None]


@dataclass
class Outcome:
    """What became of one input."""

    input: Path
    folder: Path
    error: Exception | None = None
    """Why it failed. It is None if `folder` holds the maps."""
    summary: Summary | None = None
    slices: int = 0
    reused: int = 0
    """How many slices an earlier run had finished."""
    notes: tuple[str, ...] = ()
    """How the input was read, and what was found of earlier runs."""


def reconstruct_study(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    sequence: Sequence | PathLike | None = None,
    method: Any = None,
    *,
    client: Any = None,
    workers: int | None = None,
    threads: int | None = None,
    support: MapSource = None,
    virtual_coils: int | None = None,
    labels: MapSource = None,
    formats: Iterable[str] = (),
    uncertainty: bool = True,
    report: bool = True,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> list[Outcome]:
    """Reconstruct every slice of some raw data files, and save one volume a file.

    Each slice is kept as soon as it is fitted, so calling this again resumes a run that was
    killed. An input that fails does not stop the others: look at the `error` of each outcome.

    Args:
        output: the result folder of one input. Several get a folder each in it.
        sequence: a sequence, a TOML or Pulseq file, or None to use each ISMRMRD header.
        method, virtual_coils: as for `reconstruct`.
        client: None works in this process. Otherwise "local", the address of a Dask scheduler, or
            a Dask `Client`. Workers must see the inputs and `output` under the same paths.
        workers: the processes of a local cluster; by default one a core.
        threads: for each slice. By default all in this process, and 1 on a cluster's worker.
        support: an array or a file with the shape of each input's volume.
        labels: the same, for region statistics.
        formats, uncertainty, report, overwrite: as for `Maps.save`.
        progress: called with the slices done, the slices known so far, and what is going on.
        options: the fields of `blochfit.io.ReadOptions`, such as `trajectory` and `coils`.
    """
    settings = Settings(
        method=_method(method), support=absolute(support), labels=absolute(labels),
        formats=checked_formats(formats), uncertainty=uncertainty, report=report,
        overwrite=overwrite, virtual_coils=virtual_coils,
    )  # fmt: skip
    if workers is not None and _checks.count("workers", workers) and client != "local":
        raise InputError("workers sets the size of a local cluster, so it needs the cluster local")
    jobs = _jobs(inputs, absolute(output), absolute(sequence), ReadOptions.of(options), settings)
    check_writable(output)
    ledger = _Ledger(jobs, progress)
    with limited(threads):
        if client is None:
            _run_here(ledger)
        else:
            with connected(client, workers, threads) as (connection, threads):
                _run_on(connection, ledger, threads)
    for job, plan in ledger.plans.items():  # only now, so that a rerun with overwrite has them
        if ledger.outcomes[job].error is None:
            plan.checkpoints.remove()
    return list(ledger.outcomes.values())


def _jobs(
    inputs: Any, output: Path, sequence: Any, options: ReadOptions, settings: Settings
) -> list[Job]:
    paths: dict[Path, None] = {}
    for name in [inputs] if isinstance(inputs, str | OsPath) else inputs:
        if not isinstance(name, str | OsPath):
            raise InputError(f"inputs must be the names of files, found {type(name).__name__}")
        with suppress(InputError):  # its plan will say so, and it will fail alone
            name = locate(name)
        paths[absolute(name)] = None
    if not paths:
        raise InputError("inputs is empty; expected one or more raw data files")
    options = replace(options, **{name: absolute(getattr(options, name)) for name in FILE_OPTIONS})
    folders = layout.result_folders(list(paths))
    names = layout.bids_names(folders) if "bids" in settings.formats else {}
    root = output / bids.DERIVATIVES
    return [
        Job(
            path, output / folder, str(folder) if folder.parts else path.name, sequence, options,
            settings, root, names.get(path, ""),
        )
        for path, folder in folders.items()
    ]  # fmt: skip


class _Ledger:
    """Keeps the outcomes, and reports progress."""

    def __init__(self, jobs: list[Job], progress: Progress | None) -> None:
        self.outcomes = {job: Outcome(job.path, job.folder) for job in jobs}
        self.plans: dict[Job, Plan] = {}
        self.left: Counter[Job] = Counter()
        """The slices of each input that are still to be fitted."""
        self._total, self._progress = 0, progress

    def say(self, text: str) -> None:
        if self._progress:
            self._progress(self._total - self.left.total(), self._total, text)

    def planned(self, job: Job, plan: Plan) -> None:
        outcome, self.plans[job] = self.outcomes[job], plan
        outcome.slices, outcome.reused = plan.slices, plan.slices - len(plan.missing)
        outcome.summary, outcome.notes = plan.finished, plan.provenance.notes
        if plan.finished:
            outcome.notes += ("the folder already holds these results, and is left as it is",)
        elif outcome.reused:
            outcome.notes += (f"resumed: {outcome.reused} of {plan.slices} slices were finished",)
        elif others := plan.checkpoints.others():
            outcome.notes += (f"the input or options changed: {others} saved slices are not used",)
        self._total += plan.slices
        self.left[job] = len(plan.missing)

    def fitted(self, job: Job, index: int) -> None:
        self.left[job] -= 1
        self.say(f"{job.label}: slice {index} is done")

    def failed(self, job: Job, error: Exception) -> None:
        self.outcomes[job].error, self.left[job] = error, 0
        self.say(f"{job.label} failed")


def _run_here(ledger: _Ledger) -> None:
    @contextmanager
    def alone(job: Job) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            ledger.failed(job, error.with_traceback(None) if _expected(error) else error)

    def iterating(job: Job, stage: str, iteration: int, residual: float | None) -> None:
        ledger.say(f"{job.label}: {step_text(stage, iteration, residual)}")

    try:
        for job in ledger.outcomes:
            with alone(job):
                ledger.say(f"{job.label}: reading")
                ledger.planned(job, tasks.plan(job))
        for job, plan in ledger.plans.items():
            with alone(job):
                for index in plan.missing:
                    tasks.fit_slice(plan, index, None, partial(iterating, job))
                    ledger.fitted(job, index)
                ledger.say(f"{job.label}: saving")
                ledger.outcomes[job].summary = plan.finished or tasks.finish(plan)
    finally:
        tasks.forget_files()


def _expected(error: Exception) -> bool:
    """Whether the traceback is of no use, and would only keep the data in memory."""
    return isinstance(error, InputError | MemoryError)


def step_text(stage: str, iteration: int, residual: float | None) -> str:
    """The arguments of a method's progress call, for people."""
    text = f"{stage} {iteration}" if iteration else stage
    return text if residual is None else f"{text}, residual {residual:.3g}"


def _run_on(client: Any, ledger: _Ledger, threads: int) -> None:
    from distributed import as_completed

    pending = as_completed(loop=client.loop)
    steps: dict[Any, tuple[Job, Callable[..., Any], tuple[Any, ...]]] = {}

    def submit(job: Job, step: Callable[..., Any], subject: Any, *more: Any) -> None:
        first = step is not tasks.fit_slice
        future = client.submit(step, subject, *more, pure=False, priority=first)
        steps[future] = (job, step, more)
        pending.add(future)

    try:
        for job in ledger.outcomes:
            submit(job, tasks.plan, job)
        ledger.say("reading" if client.nthreads() else "waiting for workers")
        for future in pending:
            job, step, more = steps.pop(future)
            if ledger.outcomes[job].error:
                continue
            try:
                result = future.result()
            except Exception as error:
                ledger.failed(job, error)
                client.cancel([other for other in steps if steps[other][0] is job])
                continue
            if step is tasks.finish:
                ledger.outcomes[job].summary = result
                continue
            if step is tasks.plan:
                ledger.planned(job, result)
                for index in result.missing:
                    submit(job, tasks.fit_slice, result, index, threads)
            else:
                ledger.fitted(job, more[0])
            if not ledger.left[job] and not ledger.plans[job].finished:
                submit(job, tasks.finish, ledger.plans[job])
    finally:
        for future in steps:
            future.release()
