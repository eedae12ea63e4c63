"""The real transports, for callers that have not moved to drivers.transports."""

from ratestbed.drivers.transports import RealTransports

__all__ = ["RealTransports"]
