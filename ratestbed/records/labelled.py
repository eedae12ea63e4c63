"""A run's arrays with labels and units, for xarray and pandas."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas
import xarray

from ratestbed.model.scenario import Scenario


class _Variable(NamedTuple):
    """How one array is labelled."""

    dimensions: tuple[str, ...]
    """Those after `sounding`."""
    units: str
    long_name: str


_VARIABLES = {
    "time_s": _Variable((), "s", "Bench time"),
    "move": _Variable((), "1", "Move"),
    "counted": _Variable((), "1", "Counts toward the result"),
    "noise_mw": _Variable((), "mW", "Noise power"),
    "zenith_deg": _Variable(("element",), "degree", "Zenith angle"),
    "azimuth_deg": _Variable(("element",), "degree", "Azimuth angle"),
    "commanded_deg": _Variable(("element", "axis"), "degree", "Commanded axis angle"),
    "read_back_deg": _Variable(("element", "axis"), "degree", "Measured axis angle"),
    "powers_mw": _Variable(("user",), "mW", "Transmit power"),
    "channel": _Variable(("element", "user"), "1", "Channel"),
    "snr_db": _Variable(("element", "user"), "dB", "SNR"),
}


def to_dataset(
    arrays: Mapping[str, Any], scenario: Scenario, command: str, simulated: bool
) -> xarray.Dataset:
    """Return the arrays of a run as a dataset, with the SNR of each link added."""
    received_mw = np.abs(arrays["channel"]) ** 2 * arrays["powers_mw"][:, None, :]
    snr = received_mw / arrays["noise_mw"][:, None, None]
    values = {**arrays, "snr_db": 10 * np.log10(np.where(snr > 0, snr, np.nan))}
    variables = {
        name: (("sounding", *dimensions), values[name], {"units": units, "long_name": long_name})
        for name, (dimensions, units, long_name) in _VARIABLES.items()
    }
    coordinates = {
        "sounding": np.arange(len(snr)),
        "element": np.arange(scenario.element_count),
        "user": np.arange(scenario.user_count),
        "user_name": ("user", scenario.user_names),
        "axis": [0, 1],
    }
    # NetCDF has no booleans, so the flag is a number.
    attributes = {"command": command, "simulated": int(simulated), "frequency_hz": scenario.link.frequency_hz}
    return xarray.Dataset(variables, coordinates, attributes).set_coords(["time_s", "move"])


def to_table(dataset: xarray.Dataset) -> pandas.DataFrame:
    """Return a row for each sounding, element and user. The axis angles are left out."""
    flat = dataset.drop_dims("axis")
    table: pandas.DataFrame = flat.to_dataframe(["sounding", "element", "user"]).reset_index()
    table["simulated"] = bool(dataset.attrs["simulated"])
    table.attrs["units"] = {name: _VARIABLES[name].units for name in table.columns if name in _VARIABLES}
    return table
