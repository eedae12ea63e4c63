"""What a serial port sees of a simulated controller."""

from typing import Protocol


class SerialDevice(Protocol):
    """A simulated controller, which takes bytes and gives bytes."""

    baud: int

    def connect(self) -> None:
        """Take note that the host has opened the port."""

    def exchange(self, received: bytes) -> bytes:
        """Take what the host sent, which may be nothing, and return what is ready for it."""
