"""Noise spectra given as tables, and their files."""

import hashlib
from typing import Any, Literal

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.text import Path, Table, parse_table, read_text

MAX_MEGABYTES = 64
FILLER = 1e-6
"""No detector's ASD or PSD is this large. Files use such values for frequencies that are to be left out."""
DIVIDE = 1e-29
"""At its lowest, a detector's ASD is far above this and its PSD far below."""
SKY_AVERAGES = {None: 1.0, "one channel": 3 / 20, "two channels": 3 / 10}


def _as_column(values: Any) -> Floats:
    column = np.array(values)
    if column.ndim != 1 or column.dtype.kind not in "fiu":
        raise InputError("NoiseCurve: frequencies and psd must be one-dimensional arrays of real numbers")
    column = column.astype(float)
    column.flags.writeable = False
    return column


@attrs.frozen(eq=False, repr=False)
class NoiseCurve:
    """A tabulated PSD, for a detector's ``noise=``. It is interpolated linearly in the logarithms.

    Parameters
    ----------
    frequencies : ndarray, shape (n,)
        Hz, positive and ascending.
    psd : ndarray, shape (n,)
        One-sided, in 1/Hz, for one channel and not averaged over the sky.
    """

    frequencies: Floats = attrs.field(converter=_as_column)
    psd: Floats = attrs.field(converter=_as_column)

    def __attrs_post_init__(self) -> None:
        if not len(self.frequencies) == len(self.psd) > 1:
            raise InputError("NoiseCurve: frequencies and psd must have the same length, of two or more")
        if not (0 < self.f_min < self.f_max < np.inf and np.all(np.diff(self.frequencies) >= 0)):
            raise InputError("NoiseCurve: frequencies must be positive, finite and ascending")
        if len(bad := np.flatnonzero(~(np.isfinite(self.psd) & (self.psd > 0)))):
            raise InputError(
                f"NoiseCurve: the psd must be positive and finite, but is {self.psd[bad[0]]:g} at "
                f"{self.frequencies[bad[0]]:g} Hz"
            )

    @property
    def f_min(self) -> float:
        """The first frequency, in Hz."""
        return float(self.frequencies[0])

    @property
    def f_max(self) -> float:
        """The last frequency, in Hz."""
        return float(self.frequencies[-1])

    def __call__(self, frequencies: Floats) -> Floats:
        """Return the PSD in 1/Hz at `frequencies` in Hz. It is infinite outside the table."""
        inside = np.clip(frequencies, self.f_min, self.f_max)
        psd = np.exp(np.interp(np.log(inside), np.log(self.frequencies), np.log(self.psd)))
        return np.where(np.isclose(inside, frequencies, rtol=1e-12, atol=0), psd, np.inf)

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.frequencies.tobytes() + self.psd.tobytes()).hexdigest()[:8]
        return f"NoiseCurve({len(self.psd)} points, {self.f_min:g} to {self.f_max:g} Hz, sha256 {digest})"


def read_noise_curve(
    path: Path,
    quantity: Literal["asd", "psd"],
    *,
    column: int | str | None = None,
    sky_averaged: Literal["one channel", "two channels"] | None = None,
) -> NoiseCurve:
    """Read a text table whose first column is the frequency in Hz.

    Parameters
    ----------
    path : path
        At most 64 MB.
    quantity : {"asd", "psd"}
        What the file holds. Values of the other's magnitude are refused.
    column : int or str, optional
        Needed if there are more than two: a name from the header, or a number, the frequency being column 1.
    sky_averaged : {"one channel", "two channels"}, optional
        Declares the sensitivity curve of a triangular detector in space, averaged over sky and psi, and how
        many channels it sums. Both conventions are in use, and they differ by a factor of two.
    """
    if quantity not in ("asd", "psd"):
        raise InputError(f"quantity must be 'asd' or 'psd', not {quantity!r}")
    if sky_averaged not in list(SKY_AVERAGES):
        raise InputError(
            "sky_averaged must be 'one channel' (a curve that is 20/3 times the PSD) or 'two channels' "
            f"(10/3 times), not {sky_averaged!r}"
        )
    table = _ascending(_without_row_numbers(parse_table(read_text(path, MAX_MEGABYTES), path)), path)
    frequencies, values = _usable(table, _column_index(table, column, path), quantity, path)
    _check_magnitude(values, quantity, path)
    psd = values**2 if quantity == "asd" else values
    return NoiseCurve(frequencies, psd * SKY_AVERAGES[sky_averaged])


def _without_row_numbers(table: Table) -> Table:
    values = table.values
    if values.shape[1] > 2 and np.all(np.diff(values[:, 0]) == 1) and np.median(values[:, 1]) > FILLER:
        return Table(values[:, 1:], table.lines, table.names[1:])
    return table


def _ascending(table: Table, path: Path) -> Table:
    if table.values[0, 0] > table.values[-1, 0]:
        table = Table(table.values[::-1], table.lines[::-1], table.names)
    frequencies = table.values[:, 0]
    orderly = np.isfinite(frequencies) & (frequencies >= np.append(0, frequencies[:-1]))
    if not orderly.all():
        row = np.argmin(orderly)
        raise InputError(
            f"{path}, line {table.lines[row]}: {frequencies[row]:g} is out of order; "
            "the first column must hold frequencies that only rise or only fall"
        )
    return table


def _column_index(table: Table, column: int | str | None, path: Path) -> int:
    count = table.values.shape[1]
    if column is None and count == 2:
        return 1
    if table.names[1:].count(str(column)) == 1:
        return table.names.index(str(column), 1)
    if str(column) in map(str, range(2, count + 1)):
        return int(str(column)) - 1
    lowest = np.where(table.values > 0, table.values, np.inf).min(axis=0)
    labels = table.names or [f"lowest value {value:.3g}" for value in lowest]
    choices = ", ".join(f"{index + 1} ({labels[index]})" for index in range(1, min(count, 20)))
    fault = "has several columns" if column is None else f"has no noise column {column!r}"
    raise InputError(f"{path} {fault}: choose the column from {choices}", argument="column")


def _usable(table: Table, column: int, quantity: str, path: Path) -> tuple[Floats, Floats]:
    """Drop the filler at both ends. In between it stays, as a notch."""
    frequencies, values = table.values[:, 0], table.values[:, column]
    real = np.flatnonzero((frequencies > 0) & (values > 0) & (values < FILLER))
    if len(real) < 2:
        raise InputError(
            f"{path} has fewer than two values between 0 and {FILLER:g} in column {column + 1}: "
            f"give the frequency in Hz first, and then the {quantity.upper()} of strain"
        )
    kept = slice(real[0], real[-1] + 1)
    wrong = values < 0
    wrong[kept] = ~(values[kept] > 0)
    if wrong.any():
        row = np.argmax(wrong)
        raise InputError(
            f"{path}, line {table.lines[row]}: the {quantity.upper()} must be positive, but is "
            f"{values[row]:g} at {frequencies[row]:g} Hz; mend or remove the line"
        )
    return frequencies[kept], np.minimum(values[kept], 1.0)


def _check_magnitude(values: Floats, quantity: str, path: Path) -> None:
    seems = "asd" if values.min() > DIVIDE else "psd"
    if seems != quantity:
        raise InputError(
            f"{path} was given as {quantity}, but its lowest value, {values.min():.3g}, has the size of "
            f"{'an ASD' if seems == 'asd' else 'a PSD'}: give it as {seems}"
        )
