"""Small twins that the calibration's tests share."""

from pathlib import Path

import numpy as np
import pytest

from ratestbed.calibration.estimate.result import calibrate
from sim.benches import QUIET_ROOM
from sim.calibration_twins import CalibrationTwin, Setup

TOLERANCES = {"p": 0.12, "relative_gain_db": 0.2, "zero_deg": 0.4, "scale": 0.02, "backlash_deg": 0.4}


class Swept:
    """A short sweep of a row of elements, by default in a quiet room with no echoes."""

    def __init__(self, count=3, sources=2, bench=None, room=None, plan=None, seed=1):
        bench = {"link": {"noise_dbm": -65}} | (bench or {})
        bench["array"] = {"nx": count, "ny": 1} | bench.get("array", {})
        room = QUIET_ROOM | {"echoes": {"per_user": 0}} | (room or {})
        plan = {"position_error_m": 0.001} | (plan or {"poses": 56})
        self.twin = CalibrationTwin(Setup(sources, bench, room, plan), seed)
        self.world = self.twin.world
        self.sweep = self.twin.sweep()

    def calibrate(self):
        return calibrate(self.sweep, Path())

    def assert_recovered(self, calibration, **tolerances):
        found = self.twin.errors(calibration)
        for key, tolerance in (TOLERANCES | tolerances).items():
            assert np.abs(found[key][0]).max() < tolerance, key

    @staticmethod
    def named(calibration):
        return {(finding.kind, finding.elements) for finding in calibration.findings}


@pytest.fixture(scope="session")
def swept():
    return Swept


@pytest.fixture(scope="session")
def clean():
    return Swept()


@pytest.fixture(scope="session")
def clean_calibration(clean):
    return clean.calibrate()
