"""The XML in which an IIOD server describes a Pluto."""

from xml.etree.ElementTree import Element, SubElement, tostring

from ratestbed.twin.radio.attributes import ADC, DAC, PHY
from ratestbed.twin.radio.pluto import Pluto

DEVICE_IDS = {"iio:device0": PHY, "iio:device1": DAC, "iio:device2": ADC}
VERSION = "0", "24", "twin000"  # the client needs a tag of seven characters

_STREAMS = {ADC: ("input", "le:S12/16>>0"), DAC: ("output", "le:S16/16>>0")}
_DDS_NAMES = [f"TX{chain}_{part}_F{tone}" for chain in "12" for part in "IQ" for tone in "12"]
_CHANNEL_NAMES = {
    (device, f"altvoltage{index}"): name
    for device, names in ((PHY, ["RX_LO", "TX_LO"]), (DAC, _DDS_NAMES))
    for index, name in enumerate(names)
}
_GRAMMAR = {  # element: (children, attributes)
    "context": ("(device|context-attribute)*", "name version-major version-minor version-git description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element?,attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


def _doctype() -> str:
    """Write the XML header, with the grammar that libiio checks the document against."""
    declarations = "".join(
        f"<!ELEMENT {element} {children}>"
        f"<!ATTLIST {element} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for element, (children, names) in _GRAMMAR.items()
    )
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{declarations}]>'


def _describe(node: Element, pluto: Pluto, device: str) -> None:
    """Add one IIO device's channels and attributes to its XML node."""
    channels: dict[tuple[str, ...], Element] = {}
    if device in _STREAMS:
        side, sample_format = _STREAMS[device]
        for index in range(2 * pluto.chains):
            channel = SubElement(node, "channel", id=f"voltage{index}", type=side)
            SubElement(channel, "scan-element", index=str(index), format=sample_format)
            channels[side.upper(), f"voltage{index}"] = channel
    for *place, leaf in map(str.split, pluto.attribute_names(device)):
        if len(place) < 2:
            SubElement(node, "debug-attribute" if place else "attribute", name=leaf)
            continue
        if tuple(place) not in channels:
            channels[tuple(place)] = SubElement(node, "channel", id=place[1], type=place[0].lower())
            if name := _CHANNEL_NAMES.get((device, place[1])):
                channels[tuple(place)].set("name", name)
        SubElement(channels[tuple(place)], "attribute", name=leaf)


def context_xml(pluto: Pluto) -> bytes:
    """Describe a simulated Pluto's devices, channels and attributes as IIOD does."""
    versions = dict(zip(("version-major", "version-minor", "version-git"), VERSION, strict=True))
    root = Element("context", versions, name="network", description="ratestbed twin")
    SubElement(root, "context-attribute", name="hw_model", value="Simulated ADALM-Pluto (ratestbed twin)")
    SubElement(root, "context-attribute", name="hw_serial", value=pluto.serial)
    for device_id, device in DEVICE_IDS.items():
        _describe(SubElement(root, "device", id=device_id, name=device), pluto, device)
    return (_doctype() + tostring(root, encoding="unicode")).encode()
