"""Shows the package's warnings on the panel's page."""

import contextlib
import logging
import math
import re
import time
from collections.abc import Callable, Iterator

from ratestbed.procedures.bench import Bench

_REPEAT_AFTER_S = 60


class _Forward(logging.Handler):
    """Passes each warning to a function."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage())


class _NoRepeats(logging.Filter):
    """Drops a warning that was shown in the last minute, apart from its figures in dB and per cent."""

    def __init__(self) -> None:
        super().__init__()
        self._shown_s: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        """Return whether a warning is to be shown."""
        wording = re.sub(r"[-\d.]+ ?(dB|%|k?Hz)", "", record.getMessage())
        now_s = time.monotonic()
        if now_s - self._shown_s.get(wording, -math.inf) < _REPEAT_AFTER_S:
            return False
        self._shown_s[wording] = now_s
        return True


@contextlib.contextmanager
def forward_warnings(tell: Callable[[str], None]) -> Iterator[None]:
    """Within the block, pass warnings to `tell`. Those that every sounding repeats come once a minute."""
    package_log = logging.getLogger("ratestbed")
    sounding_log = logging.getLogger(Bench.__module__)
    handler = _Forward(tell)
    no_repeats = _NoRepeats()
    package_log.addHandler(handler)
    sounding_log.addFilter(no_repeats)
    try:
        yield
    finally:
        package_log.removeHandler(handler)
        sounding_log.removeFilter(no_repeats)
