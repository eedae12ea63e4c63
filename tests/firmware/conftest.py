import pytest

from sim.firmware.testbench import has_simavr


@pytest.fixture(scope="session")
def simavr(need):
    need(has_simavr(), "gcc-avr, avr-libc, libsimavr-dev, libelf-dev and pkg-config")


@pytest.fixture(
    params=[pytest.param(False, id="stand-in"), pytest.param(True, id="binary", marks=pytest.mark.slow)]
)
def binary(request):
    if request.param:
        request.getfixturevalue("simavr")
    return request.param
