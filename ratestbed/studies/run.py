"""Running a study to its end, from wherever it stands."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from ratestbed.studies.folder import appending, read_results
from ratestbed.studies.plan import StudyPlan
from ratestbed.studies.summary import AllResults
from ratestbed.studies.tasks import tasks_of
from ratestbed.studies.workers import run_locally, run_on_cluster, usable_cores


def run_study(
    plan: StudyPlan,
    folder: Path,
    progress: Callable[[int, int], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> AllResults:
    """`progress(done, total)` is called at the start and after each task."""
    with appending(folder) as keep:
        results, tasks = read_results(folder), tasks_of(plan)
        left = [task for task in tasks if task not in results]
        progress(len(tasks) - len(left), len(tasks))
        if scheduler and left:
            finishing = run_on_cluster(plan.model_dump_json(), left, scheduler)
        else:
            finishing = run_locally(plan.model_dump_json(), left, workers or usable_cores())
        with contextlib.closing(finishing):
            for done, (task, outcomes) in enumerate(finishing, start=len(tasks) - len(left) + 1):
                keep(task, outcomes)
                results[task] = outcomes
                progress(done, len(tasks))
        return results
