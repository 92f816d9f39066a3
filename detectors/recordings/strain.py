"""A detector's recorded strain, before it is conditioned."""

from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import finite, positive
from chirpband.framework.base.errors import InputError


def _as_samples(values: Any) -> Floats:
    samples = np.asanyarray(values)
    if samples.ndim != 1 or len(samples) < 2 or samples.dtype.kind not in "fiu":
        raise InputError("strain must be a one-dimensional array of two or more real numbers")
    samples = np.array(np.ma.filled(samples.astype(float, copy=False), np.nan))
    samples.flags.writeable = False
    return samples


@attrs.frozen(eq=False)
class Strain:
    """Evenly sampled strain. Gaps are NaN.

    Parameters
    ----------
    values : ndarray, shape (n,)
    start : float
        GPS time of the first sample, in seconds.
    rate : float
        Samples a second.
    detector : str, optional
        Where it was recorded, such as "H1", if that is known.
    """

    values: Floats = attrs.field(converter=_as_samples, repr=False)
    start: float = attrs.field(validator=finite)
    rate: float = attrs.field(validator=positive)
    detector: str | None = None

    @property
    def end(self) -> float:
        """GPS time one step after the last sample."""
        return self.start + len(self.values) / self.rate

    def between(self, first: float, last: float) -> "Strain":
        """Return the part from one GPS time to another, as far as there is any."""
        begin, stop = (max(0, round((time - self.start) * self.rate)) for time in (first, last))
        return attrs.evolve(self, values=self.values[begin:stop], start=self.start + begin / self.rate)


def detector_in(channel: object) -> str | None:
    """Return the detector that a channel name such as "H1:GWOSC-STRAIN" starts with."""
    prefix, colon, _ = str(channel).partition(":")
    return prefix if colon and len(prefix) == 2 else None


def as_strain(series: Any) -> Strain:
    """Return a `Strain`, a GWpy `TimeSeries` or a PyCBC `TimeSeries` as a `Strain`."""
    if isinstance(series, Strain):
        return series
    if hasattr(series, "t0") and hasattr(series, "sample_rate"):
        start, rate = series.t0.to_value("s"), series.sample_rate.to_value("Hz")
        return Strain(series.value, float(start), float(rate), detector_in(series.name))
    if hasattr(series, "start_time") and hasattr(series, "delta_t"):
        return Strain(series.numpy(), float(series.start_time), 1 / float(series.delta_t))
    raise InputError(
        f"a {type(series).__name__} has no start time or rate: give Strain(values, start, rate), "
        "or a GWpy or PyCBC TimeSeries"
    )
