"""The sweep itself. It asks the same of the bench every time, so a record of it can be resumed."""

from collections.abc import Callable

import numpy as np

from ratestbed.calibration.plan import SweepPlan
from ratestbed.calibration.sweep.path import sweep_path_deg
from ratestbed.errors import DeviceError
from ratestbed.model.units import from_db
from ratestbed.records.recording import RecordingRig

WEAKER_DB = 8.0
_POSES_PER_WEAK_SOUNDING = 5
_SILENT_POSES = 12


def run_sweep(rig: RecordingRig, plan: SweepPlan, progress: Callable[[int, int], None]) -> None:
    """Some poses are sounded again at less power, which shows whether the receiver is linear."""
    bench = rig.rig.bench
    alone_mw = from_db(plan.power_dbm or 0.0) * np.eye(bench.user_count)[plan.users]
    # One receive chain hears one source at a time.
    turns_mw = alone_mw.sum(axis=0, keepdims=True) if rig.rig.radio.measures_phase else alone_mw
    sent_mw, silent_poses = np.zeros(bench.user_count), 0
    for index, pose_deg in enumerate(sweep_path_deg(bench, plan)):
        rig.move_axes(pose_deg, compensate=False)
        if not rig.replaying:
            rig.rig.clock.sleep(plan.dwell_s)
        weak_mw = turns_mw * from_db(-WEAKER_DB) if index % _POSES_PER_WEAK_SOUNDING == 2 else []
        silent_poses += 1
        for powers_mw in [*turns_mw, *weak_mw]:
            if (powers_mw != sent_mw).any():
                rig.set_powers(sent_mw := powers_mw)
            if rig.sound().channel.any():
                silent_poses = 0
        if silent_poses >= _SILENT_POSES:
            raise DeviceError(
                f"no source was heard in {silent_poses} poses. Check the bench with `ratestbed doctor`"
            )
        progress(index + 1, plan.poses)
    rig.set_powers(np.zeros(bench.user_count))
