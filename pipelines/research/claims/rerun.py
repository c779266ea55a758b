"""Pick a paper's jobs, run those that are missing, and report on all that have finished."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from forecasting.files import suggestion
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.research.claims.jobs import TrialJob, load_trials
from pipelines.research.claims.report import PaperReport, text_around_results
from pipelines.research.claims.running import run_missing
from pipelines.research.claims.topics import Topic


@dataclass(frozen=True, slots=True)
class RerunSettings:
    """These are the checked keys of one run of `vnfcast paper`."""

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


def rerun(settings: RerunSettings, topics: Sequence[Topic], jobs: Mapping[str, Sequence[TrialJob]]) -> None:
    """Run the chosen jobs and write the report. `jobs` has those of every experiment of the paper, by its name."""
    picked = _pick_jobs(settings, jobs)
    if settings.page:
        text_around_results(settings.page)  # A page without the marks is refused now, and not after the work.
    folder = _make_jobs_folder(settings.output_dir)

    if settings.force:  # They all go first, so that a run that is stopped can go on without force.
        for job in chain.from_iterable(picked.values()):
            job.file_in(folder).unlink(missing_ok=True)
    if settings.run:
        for experiment, experiment_jobs in picked.items():
            run_missing(experiment, experiment_jobs, folder, settings.processes)

    notes = []
    if settings.overrides:
        notes.append(f"Run with `{' '.join(settings.overrides)}` in {', '.join(settings.experiments)}.")
    trials = {experiment: load_trials(experiment_jobs, folder) for experiment, experiment_jobs in jobs.items()}
    report = PaperReport(settings.name, topics, trials, notes)
    report.write(settings.output_dir)
    if settings.page:
        report.write_into(settings.page)
    report.show()
    terminal.say(f"Results: {settings.output_dir}  (open report.html)")


def _pick_jobs(settings: RerunSettings, jobs: Mapping[str, Sequence[TrialJob]]) -> dict[str, list[TrialJob]]:
    """Return the jobs of the chosen cases, for each chosen experiment that has any."""
    known = {job.labels["case"] for name in settings.experiments for job in jobs[name]}
    for case in (*settings.cases, *settings.skip):
        if case not in known:
            raise CommandError(f"These experiments have no case {case}. {suggestion(case, known)}")

    cases = set(settings.cases or known) - set(settings.skip)
    picked = {}
    for experiment in settings.experiments:
        experiment_jobs = [job for job in jobs[experiment] if job.labels["case"] in cases]
        if experiment_jobs:
            picked[experiment] = experiment_jobs
    return picked


def _make_jobs_folder(output_dir: Path) -> Path:
    """Return the folder of the finished jobs. An `output_dir` that holds something else is refused."""
    folder = output_dir / "jobs"
    if output_dir.exists() and any(output_dir.iterdir()) and not folder.is_dir():
        raise CommandError(f"{output_dir} holds other files, which could be replaced. Choose another output_dir.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
