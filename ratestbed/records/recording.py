"""A rig that records each sounding, and that continues an interrupted procedure.

Procedures are deterministic given their soundings. So to resume one, it is run again from the top and
handed the recorded soundings, without touching the bench, until it asks for a new one.
"""

import logging
from collections.abc import Sequence

import numpy as np

from ratestbed.bench.rig import BenchRig
from ratestbed.loop.change import ROOM_CHANGE_LIMIT, channel_change
from ratestbed.loop.findings import Finding
from ratestbed.model.arrays import Floats
from ratestbed.model.rig import Sounding
from ratestbed.records.events import Event, sounding_fields, to_sounding
from ratestbed.records.record import Record
from ratestbed.safety.signals import defer_signals

log = logging.getLogger(__name__)

_MAX_WARNINGS_SHOWN = 20


def _same_request(first: Event, second: Event) -> bool:
    return first.keys() == second.keys() and all(
        np.shape(first[key]) == np.shape(second[key])
        and np.allclose(np.array(first[key], float), np.array(second[key], float), rtol=1e-6, atol=1e-9)
        for key in first
    )


class RecordingRig:
    """Soundings and findings are numbered as steps. `recorded` holds those of the run so far."""

    def __init__(
        self, rig: BenchRig, record: Record, recorded: Sequence[Event] = (), elapsed_s: float = 0
    ) -> None:
        self.rig, self.record, self._recorded = rig, record, list(recorded)
        self.moves = self.captures = self._step = 0
        self._time_offset_s = elapsed_s - rig.clock.now_s()
        self.room_has_changed = False
        self._pose: Event = {}
        self._pose_at_resume: Event = {}
        self._powers: Event = {}
        self._warned: set[str] = set()
        rig.on_fault = self._record_fault

    @property
    def replaying(self) -> bool:
        return self._step < len(self._recorded)

    def now_s(self) -> float:
        """Bench time since the devices were opened, without the pauses between resumes."""
        return self.rig.clock.now_s() + self._time_offset_s

    def effort(self) -> Event:
        return {"moves": self.moves, "captures": self.captures, "bench_time_s": self.now_s()}

    def point(self, zenith_deg: Floats, azimuth_deg: Floats) -> None:
        self._move({"zenith_deg": np.array(zenith_deg), "azimuth_deg": np.array(azimuth_deg)})

    def move_axes(self, axes_deg: Floats, compensate: bool = True) -> None:
        self._move({"axes_deg": np.array(axes_deg), "compensate": compensate})

    def _move(self, pose: Event) -> None:
        self._pose = pose
        self.moves += 1
        if not self.replaying:
            self._apply(pose)

    def set_powers(self, powers_mw: Floats) -> None:
        self._powers = {"powers_mw": np.array(powers_mw)}
        if not self.replaying:
            self._apply(self._powers)

    def _apply(self, request: Event) -> None:
        if "powers_mw" in request:
            self.rig.set_powers(np.array(request["powers_mw"]))
        if "axes_deg" in request:
            self.rig.move_axes(np.array(request["axes_deg"]), request["compensate"])
        elif "zenith_deg" in request:
            self.rig.point(np.array(request["zenith_deg"]), np.array(request["azimuth_deg"]))

    def sound(self) -> Sounding:
        request = self._pose | self._powers
        if event := self._replayed("sounding", request):
            self.captures += event["captures"]
            return to_sounding(event)
        sounding = self._measure(request, self._step)
        self._step += 1
        return sounding

    def _measure(self, request: Event, step: int | None) -> Sounding:
        with defer_signals():
            captures_before = self.rig.captures
            sounding = self.rig.sound()
            captures = self.rig.captures - captures_before
            place = {"step": step, "time_s": self.now_s(), "move": self.moves, "captures": captures}
            self.record.write("sounding", **place, asked=request, **sounding_fields(sounding))
        self.captures += captures
        for warning in sounding.warnings:
            if warning not in self._warned and len(self._warned) < _MAX_WARNINGS_SHOWN:
                self._warned.add(warning)
                log.warning("%s", warning)
        return sounding

    def note(self, finding: Finding) -> float:
        """Record a finding, once however often the run is resumed. Returns its time.

        With `checkpoint=True`, all up to here still counts if the room changes before a resume.
        """
        if event := self._replayed(finding.kind, None):
            return float(event["time_s"])
        time_s = self.now_s()
        self.record.write(finding.kind, step=self._step, time_s=time_s, **finding.as_json())
        self._step += 1
        return time_s

    def _replayed(self, kind: str, request: Event | None) -> Event | None:
        if not self.replaying:
            return None
        event = self._recorded[self._step]
        if event["kind"] == kind and (request is None or _same_request(request, event["asked"])):
            self._step += 1
            if not self.replaying:
                self._catch_up()
            return event
        self._rewind(self._step, "the procedure now asks for something other than what the record holds")
        self._catch_up()
        return None

    def _catch_up(self) -> None:
        """Bring the bench to where the procedure believes it is."""
        self._apply(self._powers)
        if not _same_request(self._pose, self._pose_at_resume):
            self._apply(self._pose)

    def check_room(self) -> None:
        """Before resuming, repeat the last sounding. If it differs, go back to the last checkpoint."""
        by_move = {event["move"]: event for event in self._recorded if event["kind"] == "sounding"}
        if not by_move:
            return
        # Coming from the pose before leaves the slack of the gears as it was.
        for last in list(by_move.values())[-2:]:
            self._apply(last["asked"])
        self.rig.radio.restore(last["details"])
        self._pose_at_resume = {key: value for key, value in last["asked"].items() if key != "powers_mw"}
        change = channel_change(to_sounding(last), self._measure(last["asked"], None))
        if change.max() > ROOM_CHANGE_LIMIT:
            checkpoints = [event["step"] + 1 for event in self._recorded if event.get("checkpoint")]
            name = self.rig.bench.user_names[int(change.argmax())]
            reason = f"the room has changed: the channel of {name} differs by {change.max():.0%}"
            self._rewind(max(checkpoints, default=0), reason)
            self.room_has_changed = True

    def _rewind(self, step: int, reason: str) -> None:
        log.warning(
            "%s. Measuring again from step %d; the earlier soundings stay in the record", reason, step
        )
        self.record.write("rewind", time_s=self.now_s(), to_step=step, reason=reason)
        del self._recorded[step:]

    def _record_fault(self, message: str, action: str) -> None:
        log.warning("%s (%s)", message, action)
        self.record.write("fault", time_s=self.now_s(), message=message, action=action)
