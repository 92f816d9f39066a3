"""Readers of strain files: GWOSC and GWpy HDF5, GWOSC text, and frames."""

import io
import os
import re
from typing import Any

import attrs
import h5py
import numpy as np

from chirpband.detectors.recordings.strain import Strain, detector_in
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.text import Path, read_bytes, read_text
from chirpband.framework.physics.data import MAX_SAMPLES

MAX_TEXT_MEGABYTES = 512
_CLOCKS = (("Xstart", "Xspacing"), ("x0", "dx"))


def read_strain(path: Path, channel: str | None = None) -> Strain:
    """Read a strain file. Its form is told from its contents.

    Parameters
    ----------
    path : path
        GWOSC or GWpy HDF5, GWOSC text (plain or gzipped), or a frame, which needs the extra ``frames``.
        At most 2^26 samples, or 512 MB of text.
    channel : str, optional
        The frame's channel or the HDF5 dataset, if the file holds more than one series of strain.
    """
    signature = read_bytes(path, 4)
    if not signature:
        raise InputError(f"{path} is empty: download it again")
    reader = {b"\x89HDF": _read_hdf5, b"IGWD": _read_frame}.get(signature)
    strain = reader(path, channel) if reader else _read_gwosc_text(path)
    return strain if strain.detector else attrs.evolve(strain, detector=_detector_in_name(path))


def _detector_in_name(path: Path) -> str | None:
    found = set(re.findall(r"(?<![A-Za-z0-9])[HLVK]1(?![A-Za-z0-9])", os.path.basename(path)))
    return found.pop() if len(found) == 1 else None


def _choose(names: list[str], channel: str | None, path: Path) -> str:
    likely = [name for name in names if "strain" in name.lower()] or names
    if channel in names or (channel is None and len(likely) == 1):
        return channel or likely[0]
    if not names:
        raise InputError(f"{path} holds no time series: give a strain file from GWOSC or GWpy")
    fault = "holds several series" if channel is None else f"has no channel {channel!r}"
    raise InputError(f"{path} {fault}: choose the channel from {', '.join(likely[:20])}")


def _strain(path: Path, values: Any, start: float, step: float, detector: str | None) -> Strain:
    try:
        return Strain(values, start, 1 / step if step else 0.0, detector)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_hdf5(path: Path, channel: str | None) -> Strain:
    try:
        with h5py.File(path, "r") as file:
            names: list[str] = []
            file.visititems(lambda name, item: names.append(name) if _clock(item) else None)
            dataset = file[_choose(names, channel, path)]
            if dataset.size > MAX_SAMPLES:
                raise InputError(f"{path} holds {dataset.size} samples, above the limit of 2^26: cut it shorter")
            start, step = (float(dataset.attrs[key]) for key in _clock(dataset))
            return _strain(path, dataset[()], start, step, _hdf5_detector(file, dataset))
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{path} is a truncated or damaged HDF5 file: download it again") from None


def _clock(item: Any) -> tuple[str, ...]:
    """Return the names of a series' start and step; nothing for a spectrum, or anything else."""
    if not isinstance(item, h5py.Dataset) or str(item.attrs.get("xunit", "s")) != "s":
        return ()
    return next((keys for keys in _CLOCKS if all(key in item.attrs for key in keys)), ())


def _hdf5_detector(file: Any, dataset: Any) -> str | None:
    if "meta/Detector" in file:
        return str(file["meta/Detector"].asstr()[()])
    return detector_in(dataset.attrs.get("channel")) or detector_in(dataset.attrs.get("name"))


def _read_frame(path: Path, channel: str | None) -> Strain:
    try:
        import gwframe.inspect
    except ImportError:
        raise InputError(f"{path} is a frame file, which needs: pip install 'chirpband[frames]'") from None
    try:
        info = gwframe.inspect.get_info(path)
        name = _choose(list(info.channels), channel, path)
        start, end = info.frames[0].start, info.frames[-1].start + info.frames[-1].duration
        series: Any = gwframe.read(path, name, start=start, end=end, validate_checksum=True, allow_invalid=True)
    except InputError:
        raise
    except Exception:  # The C++ library's errors come in many types.
        raise InputError(f"{path} is a truncated or damaged frame file: download it again") from None
    values = series.array if series.mask is None else np.ma.array(series.array, mask=series.mask)
    return _strain(path, values, float(series.start), float(series.dt), detector_in(name))


def _read_gwosc_text(path: Path) -> Strain:
    text = read_text(path, MAX_TEXT_MEGABYTES)
    head = text[:4096]
    rate = re.search(r"([1-9][\d.]*)\s+samples\s+per\s+second", head)
    span = re.search(r"starting\s+GPS\s+(\d+\.?\d*)\s+duration\s+(\d+\.?\d*)", head)
    if not (rate and span and rate[1].count(".") < 2):
        raise InputError(
            f"{path} is not HDF5, a frame or GWOSC text: text must start with the comments "
            "'# This file has RATE samples per second' and '# starting GPS TIME duration SECONDS'"
        )
    values, expected = _text_samples(text, path), round(float(rate[1]) * float(span[2]))
    if len(values) != expected:
        fault = "is truncated" if len(values) < expected else "is too long"
        raise InputError(f"{path} {fault}: it has {len(values)} samples, but its header promises {expected}")
    detector = re.search(r"\bfor\s+([A-Z]\d)\b", head)
    return _strain(path, values, float(span[1]), 1 / float(rate[1]), detector[1] if detector else None)


def _text_samples(text: str, path: Path) -> Floats:
    def samples() -> Any:
        for number, line in enumerate(io.StringIO(text), 1):
            if field := line.partition("#")[0].strip():
                try:
                    yield float(field)
                except ValueError:
                    raise InputError(
                        f"{path}, line {number}: expected one number, but found {field[:40]!r}; "
                        "the file is truncated or damaged"
                    ) from None

    values = np.fromiter(samples(), float)
    # A file that was cut inside its last number still has the right count.
    if len(values) > 1 and abs(values[-1]) > 1e6 * np.nanmax(np.abs(values[:-1]), initial=0.0) > 0:
        raise InputError(f"{path} is truncated inside its last number: download it again")
    return values
