"""Real Fourier transforms: Intel's MKL where it is installed, SciPy's elsewhere."""

from typing import Any

import scipy.fft

from chirpband.framework.base.arrays import Complexes, Floats


def _fastest_backend() -> Any:
    try:
        import mkl_fft
    except ImportError:
        return scipy.fft
    return mkl_fft


backend = _fastest_backend()


def rfft(samples: Floats) -> Complexes:
    """Transform real `samples` of shape (n,) to shape (n // 2 + 1,), without scaling."""
    return backend.rfft(samples)


def rfft_among_others(samples: Floats) -> Complexes:
    """Do `rfft` on the last axis, where lengths alternate.

    SciPy keeps several set-ups. MKL keeps one, and that for the full grid takes four of its transforms to make again.
    """
    return scipy.fft.rfft(samples)


def irfft_among_others(spectrum: Complexes, length: int) -> Floats:
    """Do `irfft` where lengths alternate."""
    return scipy.fft.irfft(spectrum, length)


def irfft(spectrum: Complexes, length: int) -> Floats:
    """Invert `rfft`. The spectrum has shape (length // 2 + 1,)."""
    return backend.irfft(spectrum, length)


def fast_length(least: float) -> int:
    """Return the smallest length of the form 2^n (4, 5, 6 or 7) that is at least `least`."""
    unit = 2
    while 8 * unit < least:
        unit *= 2
    return next(factor * unit for factor in range(4, 9) if factor * unit >= least)
