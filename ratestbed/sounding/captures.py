"""Raw captures as SigMF recordings, one for each sounding, and their estimation offline."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ratestbed.errors import InputError
from ratestbed.files.text import read_bytes, read_text
from ratestbed.files.tomlfile import validate
from ratestbed.files.writing import write_whole
from ratestbed.model.arrays import Complexes
from ratestbed.model.rig import Sounding
from ratestbed.model.scenario import MAX_USERS
from ratestbed.model.table import Name, Table
from ratestbed.sounding.estimate import Conditions, Sweeps, to_sounding
from ratestbed.sounding.plan import SoundingSettings, plan_pilots

FORMAT_VERSION = 1
META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
_KEY = "ratestbed:sounding"
_MAX_META_BYTES = 2_000_000
_MAX_DATA_BYTES = 200_000_000


class _Stored(Table):
    format_version: int
    simulated: bool
    element_count: int = Field(ge=1)
    user_names: tuple[Name, ...] = Field(min_length=1, max_length=MAX_USERS)
    powers_mw: tuple[Annotated[float, Field(ge=0, le=1e9)], ...]
    sample_rate_hz: int
    samples: int
    max_offset_hz: float
    bandwidth_hz: float
    root_mw_per_count: tuple[
        Annotated[float, Field(ge=-1e9, le=1e9)], Annotated[float, Field(ge=-1e9, le=1e9)]
    ]
    noise_mw: float = Field(gt=0)


class CaptureFolder:
    def __init__(self, folder: Path, carrier_hz: float, simulated: bool) -> None:
        self._folder, self._carrier_hz, self._simulated = folder, carrier_hz, simulated
        self._number = 0

    def _new_path(self) -> Path:
        while (path := self._folder / f"sounding-{self._number:06d}{DATA_SUFFIX}").exists():
            self._number += 1
        return path

    def keep(self, samples: Complexes, conditions: Conditions, noise_mw: float) -> Path:
        """`samples` is (passes, N, chains, L). Returns the path of the metadata."""
        from sigmf import SigMFFile

        passes, element_count, chains, length = samples.shape
        plan = asdict(conditions.plan)
        del plan["user_count"]
        stored = _Stored(
            format_version=FORMAT_VERSION,
            simulated=self._simulated,
            element_count=element_count,
            user_names=tuple(conditions.user_names),
            powers_mw=tuple(conditions.powers_mw.tolist()),
            bandwidth_hz=conditions.bandwidth_hz,
            root_mw_per_count=(conditions.root_mw_per_count.real, conditions.root_mw_per_count.imag),
            noise_mw=noise_mw,
            **plan,
        )
        path = self._new_path()
        interleaved = np.ascontiguousarray(samples.swapaxes(-1, -2)).view(np.float64)
        write_whole(path, interleaved.astype("<i2").tobytes())
        recording = SigMFFile(
            data_file=path,
            global_info={
                "core:datatype": "ci16_le",
                "core:sample_rate": stored.sample_rate_hz,
                "core:num_channels": chains,
                "core:description": f"{'Simulated' if self._simulated else 'Measured'} sounding: "
                "a capture for each element in turn. Of two channels, the first is the reference antenna.",
                "core:extensions": [
                    {"name": "ratestbed", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
                ],
                _KEY: stored.model_dump(),
            },
        )
        for capture in range(passes * element_count):
            recording.add_capture(capture * length, {"core:frequency": self._carrier_hz})
        write_whole(path.with_suffix(META_SUFFIX), recording.dumps() + "\n")
        return path.with_suffix(META_SUFFIX)


def _read_meta(path: Path) -> dict[str, Any]:
    try:
        meta = json.loads(read_text(path, _MAX_META_BYTES))["global"]
        version = int(meta[_KEY]["format_version"])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
        raise InputError(
            f"{path}: not a recording made by ratestbed, or a damaged one. Name another"
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} is newer than this ratestbed. Upgrade it")
    return dict(meta)


def _read_samples(path: Path, meta: dict[str, Any], stored: _Stored) -> Complexes:
    content, chains = read_bytes(path, _MAX_DATA_BYTES), meta.get("core:num_channels")
    if chains not in (1, 2) or meta.get("core:datatype") != "ci16_le":
        raise InputError(f"{path}: not one or two channels of ci16_le. Use the recording as it was written")
    is_whole = content and len(content) % (4 * chains * stored.samples * stored.element_count) == 0
    if not is_whole or meta.get("core:sha512") != hashlib.sha512(content).hexdigest():
        raise InputError(f"{path}: cut short or changed since it was recorded. Copy it again")
    counts = np.frombuffer(content, "<i2").astype(np.float64).view(np.complex128)
    return np.ascontiguousarray(
        counts.reshape(-1, stored.element_count, stored.samples, int(chains)).swapaxes(2, 3)
    )


def estimate_recording(path: Path) -> tuple[Sounding, tuple[str, ...], bool]:
    """The sounding in a kept recording, its users' names, and whether it was simulated."""
    meta_path = path.with_suffix(META_SUFFIX)
    meta = _read_meta(meta_path)
    stored = validate(_Stored, meta[_KEY], meta_path)
    settings = validate(
        SoundingSettings, stored.model_dump(include=set(SoundingSettings.model_fields)), meta_path
    )
    if len(stored.powers_mw) != len(stored.user_names):
        raise InputError(
            f"{meta_path}: powers_mw needs one value for each user. Use the file as it was written"
        )
    try:
        plan = plan_pilots(settings, len(stored.user_names), carrier_hz=0)
    except ValueError as error:
        raise InputError(f"{meta_path}: {error}") from None
    samples = _read_samples(path.with_suffix(DATA_SUFFIX), meta, stored)
    powers_mw = np.array(stored.powers_mw)
    conditions = Conditions(
        plan, powers_mw, stored.user_names, complex(*stored.root_mw_per_count), stored.bandwidth_hz
    )
    sounding = to_sounding(Sweeps(samples, plan, powers_mw > 0), conditions, stored.noise_mw)
    return sounding, stored.user_names, stored.simulated
