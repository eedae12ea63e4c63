"""Simulated SCPI instruments."""

from ratestbed.twin.radio.instruments.meters import LevelMeter, Supply
from ratestbed.twin.radio.instruments.port import ScpiPort
from ratestbed.twin.radio.instruments.sources import Generator
from ratestbed.twin.radio.instruments.switches import MiniCircuitsSwitch, Switch
from ratestbed.twin.radio.instruments.traits import InstrumentTraits
from ratestbed.twin.radio.instruments.vna import NetworkAnalyser

__all__ = [
    "Generator",
    "InstrumentTraits",
    "LevelMeter",
    "MiniCircuitsSwitch",
    "NetworkAnalyser",
    "ScpiPort",
    "Supply",
    "Switch",
]
