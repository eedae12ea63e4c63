"""How a procedure tells its caller how far it has come."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Progress:
    """One report of progress, as passed to the `progress` callback of `open_bench`.

    Example:
        >>> bench = ratestbed.open_bench(progress=lambda news: print(news.done, news.total, news.message))
    """

    task: str
    """What is being counted, such as "Moves" or "Trials". Empty for a message, and once measuring ends."""
    done: int = 0
    """How many are done."""
    total: int = 0
    """How many there will be at most."""
    message: str = ""
    """A line for a person to read. Empty if the count says it all."""


ProgressCallback = Callable[[Progress], object]
