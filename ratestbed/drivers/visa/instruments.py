"""The drivers of the VISA instruments, under one name."""

from ratestbed.drivers.visa.meter import LevelMeter
from ratestbed.drivers.visa.sources import Generator
from ratestbed.drivers.visa.supply import Supply
from ratestbed.drivers.visa.vna import NetworkAnalyser

__all__ = ["Generator", "LevelMeter", "NetworkAnalyser", "Supply"]
