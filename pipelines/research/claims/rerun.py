"""One run of `vnfcast paper`: pick the jobs, run those that are missing, and report on all that have finished."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.research.claims.jobs import TrialJob, trials_of
from pipelines.research.claims.report import PaperReport, around_results
from pipelines.research.claims.running import run_missing
from pipelines.research.claims.topics import Topic
from placement.errors import suggestion


@dataclass(frozen=True, slots=True)
class Rerun:
    name: str
    output_dir: Path
    experiments: Sequence[str]  # to run
    cases: Sequence[str]  # to run; empty for all
    skip: Sequence[str]  # cases not to run
    force: bool
    run: bool
    processes: int
    page: Path | None
    overrides: Sequence[str]  # that the experiments to run were given


def rerun(wanted: Rerun, topics: Sequence[Topic], jobs: Mapping[str, Sequence[TrialJob]]) -> None:
    """`jobs` are those of every experiment of the paper, by its name."""
    picked = _picked(wanted, jobs)
    if wanted.page:
        around_results(wanted.page)  # refuses it now, and not after the work
    folder = _jobs_folder(wanted.output_dir)
    if wanted.force:  # They all go first, so that a run that is stopped can go on without force.
        for job in (job for own in picked.values() for job in own):
            job.file_in(folder).unlink(missing_ok=True)
    if wanted.run:
        for experiment, own in picked.items():
            run_missing(experiment, own, folder, wanted.processes)

    notes = []
    if wanted.overrides:
        notes.append(f"Run with `{' '.join(wanted.overrides)}` in {', '.join(wanted.experiments)}.")
    report = PaperReport(wanted.name, topics, {name: trials_of(own, folder) for name, own in jobs.items()}, notes)
    report.write(wanted.output_dir)
    if wanted.page:
        report.write_into(wanted.page)
    report.show()
    terminal.say(f"Results: {wanted.output_dir}  (open report.html)")


def _picked(wanted: Rerun, jobs: Mapping[str, Sequence[TrialJob]]) -> dict[str, list[TrialJob]]:
    known = {job.labels["case"] for name in wanted.experiments for job in jobs[name]}
    for case in (*wanted.cases, *wanted.skip):
        if case not in known:
            raise CommandError(f"These experiments have no case {case}. {suggestion(case, known)}")
    cases = set(wanted.cases or known) - set(wanted.skip)
    picked = {name: [job for job in jobs[name] if job.labels["case"] in cases] for name in wanted.experiments}
    return {name: own for name, own in picked.items() if own}


def _jobs_folder(output_dir: Path) -> Path:
    folder = output_dir / "jobs"
    if output_dir.exists() and any(output_dir.iterdir()) and not folder.is_dir():
        raise CommandError(f"{output_dir} holds other files, which could be replaced. Choose another output_dir.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
