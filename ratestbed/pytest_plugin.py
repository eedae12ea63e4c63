"""Fixtures with which a lab tests its own code against the twin. Installing ratestbed gives them to pytest.

Every pytest run loads this file, so it imports nothing of the package until a fixture is used.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from ratestbed.procedures.bench import Bench
    from ratestbed.twin.served import ServedTwin


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the option --ratestbed-bench."""
    parser.getgroup("ratestbed").addoption(
        "--ratestbed-bench",
        metavar="FILE",
        help="the bench file that the fixture ratestbed_bench opens. Default: the built-in simulated bench",
    )


@pytest.fixture
def ratestbed_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An open bench: a fresh twin, or the file given with --ratestbed-bench. It is closed after the test."""
    from ratestbed.procedures.opening import open_bench

    chosen = request.config.getoption("--ratestbed-bench")
    path = Path(request.config.invocation_params.dir, chosen) if chosen else None
    with open_bench(path) as bench:
        yield bench


@pytest.fixture
def ratestbed_served_twin(tmp_path_factory: pytest.TempPathFactory) -> Iterator["ServedTwin"]:
    """The built-in twin behind serial ports and loopback servers. Its `bench_path` leads to it."""
    from ratestbed.twin.served import ServedTwin, twin_process

    bench_path = tmp_path_factory.mktemp("served-twin") / "bench.toml"
    with twin_process(bench_path, template=None, seed=0, firmware=False):
        yield ServedTwin(bench_path)
