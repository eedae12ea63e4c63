"""Transmitting is a lease: it ends by itself unless this process keeps renewing it.

Two watchers hold the lease. The guardian process turns the transmitters off through their own
interfaces, and the firmware drops its RF-enable pin, which works even if the whole computer dies.
Background threads renew both, so a slow computation does not end the lease, but a frozen process does.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from ratestbed.clock import Clock
from ratestbed.devices.roles.mount_controller import RfEnablePin
from ratestbed.devices.transports import Transports
from ratestbed.errors import DeviceError, RatestbedError
from ratestbed.safety.guardian import Guardian
from ratestbed.safety.shutdown import DEADLINE_S, GuardedDevice, radios_among, try_to_start, turn_off_bench

RENEW_EVERY_S = 0.5
_OVERDUE_S = 1.5
"""Well short of both leases, so that no lapse can pass unnoticed."""


class _Heartbeat:
    """A background thread that calls a function at a steady pace, and at once when `wake` is set."""

    def __init__(self, beat: Callable[[], None], wake: threading.Event | None = None) -> None:
        self._beat = beat
        self._wake = wake or threading.Event()
        self._has_ended = False
        self._thread = threading.Thread(target=self._run, name="ratestbed lease", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._has_ended:
            self._wake.wait(RENEW_EVERY_S)
            self._wake.clear()
            if not self._has_ended:
                self._beat()

    def end(self) -> None:
        self._has_ended = True
        self._wake.set()
        self._thread.join()


class GuardianLease:
    """The lease that the guardian process holds."""

    def __init__(self, devices: list[GuardedDevice]) -> None:
        guardian_has_exited = threading.Event()
        self._guardian = Guardian(devices, guardian_has_exited.set)
        self._lock = threading.Lock()
        self._renewed_s = time.monotonic()
        self._has_lapsed = False
        self._failure: RatestbedError | None = None
        self._heartbeat = _Heartbeat(self._renew, wake=guardian_has_exited)

    def _renew(self) -> None:
        """Renew the lease. With no guardian to be had, turn the transmitters off from here."""
        with self._lock:
            if self._failure:
                return
            asked_s = time.monotonic()
            try:
                self._has_lapsed |= self._guardian.renew()
            except RatestbedError as failure:
                self._failure = failure
                turn_off_bench(radios_among(self._guardian.devices), Transports())
            self._renewed_s = asked_s

    def on_failure(self, command: list[str]) -> None:
        """Have the guardian run this module if this process dies and its bench cannot be turned off."""
        self._guardian.on_failure = command
        self._renew()

    def has_lapsed(self) -> bool:
        """Return whether the transmitters may have been turned off since the last call."""
        # A process that has just woken up may get here before its heartbeat does.
        if time.monotonic() - self._renewed_s > _OVERDUE_S:
            self._renew()
        with self._lock:
            if self._failure:
                raise self._failure
            has_lapsed = self._has_lapsed
            self._has_lapsed = False
        return has_lapsed

    def end(self, *, transmitters_are_off: bool) -> bool:
        """End the guardian, which first turns the transmitters off if need be. Returns whether they are."""
        self._heartbeat.end()
        if self._failure:
            return transmitters_are_off
        return self._guardian.release(transmitters_are_off=transmitters_are_off)


class PinLease:
    """The lease on the firmware's RF-enable pin, which is high only between `start` and `ending`.

    A twin in process has no use for a thread, since its time passes only while a driver waits. So there,
    the pin is renewed whenever the bench is used.
    """

    def __init__(self, pin: RfEnablePin, clock: Clock, *, in_real_time: bool) -> None:
        self._pin = pin
        self._clock = clock
        self._in_real_time = in_real_time
        self._lock = threading.Lock()
        self._renewed_s = 0.0
        self._has_lapsed = False
        self._is_held = False
        self._heartbeat: _Heartbeat | None = None

    def _renew(self) -> None:
        with self._lock:
            asked_s = self._clock.now_s()
            self._has_lapsed |= self._pin.renew() and self._in_real_time
            self._renewed_s = asked_s

    def _renew_in_background(self) -> None:
        # After a fault the renewal is overdue, so `has_lapsed` meets the fault too.
        with contextlib.suppress(DeviceError):
            self._renew()

    def start(self) -> None:
        """Raise the pin, and keep it high."""
        if self._is_held:
            return
        self._renew()
        self._is_held = True
        self._has_lapsed = False
        if self._in_real_time:
            self._heartbeat = _Heartbeat(self._renew_in_background)

    def has_lapsed(self) -> bool:
        """Return whether the pin has been low since the last call. It is high again afterwards."""
        if self._is_held and self._clock.now_s() - self._renewed_s > 2 * RENEW_EVERY_S:
            self._renew()
        with self._lock:
            has_lapsed = self._has_lapsed
            self._has_lapsed = False
        return has_lapsed

    @contextlib.contextmanager
    def ending(self) -> Iterator[None]:
        """Drop the pin while the block runs, so that a silent board holds up no transmitter."""
        dropping = threading.Thread(target=self._end, daemon=True)
        if not (self._in_real_time and try_to_start(dropping)):
            self._end()
        try:
            yield
        finally:
            if dropping.is_alive():
                dropping.join(DEADLINE_S)

    def _end(self) -> None:
        """Drop the pin. If the firmware cannot be reached, the pin drops by itself within its lease."""
        if heartbeat := self._heartbeat:
            self._heartbeat = None
            heartbeat.end()
        if self._is_held:
            self._is_held = False
            with contextlib.suppress(DeviceError):
                self._pin.drop()
