"""`ratestbed doctor`: what is wrong with a bench, and how to mend it."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from ratestbed.cli import options
from ratestbed.cli.terminal import print_json, print_status

if TYPE_CHECKING:
    from ratestbed.bench.doctor.findings import Finding


def _line(finding: "Finding") -> str:
    status = finding.status.upper() if finding.status == "failed" else finding.status
    return f"{status:8}{finding.subject}: {finding.message}"


def doctor(
    bench: options.RequiredBench,
    move: Annotated[bool, typer.Option(help="Turn each servo, to check its mount and switch port.")] = True,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Check each device in turn, and name the cause and cure of each failure.

    It turns the transmitters on, and moves the mounts.
    """
    from ratestbed.bench.doctor.examination import BenchCheck
    from ratestbed.bench.doctor.findings import Findings
    from ratestbed.bench.file import load_bench
    from ratestbed.bench.reach import check_reach
    from ratestbed.cli.session import calibration_of, held, transports_for

    settings = load_bench(bench)
    findings = Findings(
        lambda finding: print_status(_line(finding)) if as_json else print(_line(finding), flush=True)
    )
    findings.add("bench file", "ok", f"{settings.title}{', simulated' if settings.simulated else ''}")

    def check_calibration_and_reach() -> str | None:
        calibration = calibration_of(settings)
        corrections = calibration.corrections() if calibration else None
        findings.attempt("reach", lambda: check_reach(settings, corrections))
        return "fits this bench" if calibration else None

    findings.attempt("calibration", check_calibration_and_reach)
    with held(settings) as guardian:
        examination = BenchCheck(settings, transports_for(settings, seed), findings)
        try:
            examination.run(move)
        finally:
            guardian.all_clear = examination.transmitters_are_off
    failures = sum(finding.status == "failed" for finding in findings.all)
    if as_json:
        print_json(
            {"ok": not failures, "simulated": settings.simulated, "findings": list(map(asdict, findings.all))}
        )
    else:
        print(f"\nFailures: {failures}." if failures else f"\nNothing failed. Next: ratestbed run {bench}")
    if failures:
        raise typer.Exit(1)
