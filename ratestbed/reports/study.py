"""A finished study's figures and tables, written to its folder."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any

from ratestbed.files.writing import csv_text, write_whole
from ratestbed.reports.figures import save_figure
from ratestbed.reports.study_figures import convergence_figure, sweep_figure
from ratestbed.studies.folder import LAST_FILE
from ratestbed.studies.plan import StudyPlan
from ratestbed.studies.summary import (
    AllResults,
    IterationPoint,
    MethodRecord,
    SweepPoint,
    iteration_points,
    method_records,
    sweep_points,
)
from ratestbed.studies.tasks import tasks_of

_ALGORITHMS = {1: ("first_power_history", ("paper",)), 2: ("history", ("paper", "sca"))}


@dataclass(frozen=True)
class Report:
    sweeps: dict[str, list[SweepPoint]] = field(default_factory=dict)
    methods: list[MethodRecord] = field(default_factory=list)


def _write_csv(path: Path, plan: StudyPlan, header: list[str], rows: Sequence[tuple[Any, ...]]) -> None:
    marked = ((*row, True, plan.format_version) for row in rows)
    write_whole(path, csv_text([*header, "simulated", "format_version"], marked), replace=True)


def _write_table(
    stem: Path, plan: StudyPlan, kind: type[Any], rows: Sequence[Any], value_name: str = ""
) -> None:
    header = [value_name if part.name == "value" else part.name for part in fields(kind)]
    _write_csv(stem.with_suffix(".csv"), plan, header, [astuple(row) for row in rows])


def write_report(folder: Path, plan: StudyPlan, results: AllResults) -> Report:
    report = Report({key: sweep_points(plan, results, key) for key in plan.sweeps})
    for key, points in report.sweeps.items():
        _write_table(folder / f"ee-vs-{key}", plan, SweepPoint, points, value_name=key)
        save_figure(sweep_figure(key, points), folder / f"ee-vs-{key}")
    if plan.convergence:
        for algorithm, (history, methods) in _ALGORITHMS.items():
            stem = folder / f"convergence-algorithm-{algorithm}"
            iterations = iteration_points(plan, results, history, methods)
            _write_table(stem, plan, IterationPoint, iterations)
            save_figure(convergence_figure(algorithm, iterations, methods), stem)
        report.methods.extend(method_records(plan, results))
        _write_table(folder / "methods", plan, MethodRecord, report.methods)
    columns = ["scheme", "method", "status", "ee_bps_hz_per_w"]
    rows = [(*task, *map(outcome.get, columns)) for task in tasks_of(plan) for outcome in results[task]]
    _write_csv(folder / LAST_FILE, plan, ["sweep", "value", "drop", *columns], rows)
    return report
