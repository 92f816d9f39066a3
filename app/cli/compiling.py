"""``chirpband compile``: short runs of each kind, which leave their machine code in the cache."""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import click

from chirpband.cli.folder import Folder
from chirpband.detectors import ELISA, LISATDI, AdvancedLIGO
from chirpband.framework.base.constants import YEAR
from chirpband.framework.base.errors import ChirpbandWarning, InputError, MissingExtra
from chirpband.framework.base.jit.cache import cache_folder
from chirpband.framework.physics.detector import Detector
from chirpband.framework.physics.source import Source
from chirpband.framework.signals.simulation import simulate
from chirpband.job import Job
from chirpband.samplers import HessianMCMC, Importance
from chirpband.sources import IMR, LAL, PostNewtonian, TidalInspiral

_GPS = 1e9
_DAY = 86400.0
_SHARED = dict(mass_ratio=0.8, inclination=0.6, phase=1.0, psi=0.4, chi_1=0.02, chi_2=0.0)
_PRECESSING = dict(theta_jn=0.6, a_1=0.3, a_2=0.3, tilt_1=1.0, tilt_2=2.0, phi_12=1.0, phi_jl=2.0)
_REST = dict(lambda_1=300.0, lambda_2=300.0, ra=2.0, dec=0.3, ecliptic_longitude=2.0, ecliptic_latitude=0.3)


def _binary(source: Source, angles: tuple[str, str], **values: float) -> dict[str, float]:
    known = _SHARED | _PRECESSING | _REST
    names = (*(parameter.name for parameter in source.parameters), *angles, "psi")
    return {name: known[name] for name in names if name in known} | values


def _on_ground(source: Source, chirp_mass: float, distance: float, f_low: float = 20.0) -> Job:
    merger = _GPS + 6
    binary = _binary(source, ("ra", "dec"), chirp_mass=chirp_mass, luminosity_distance=distance)
    detectors = [AdvancedLIGO(site, f_low=f_low) for site in ("H1", "L1")]
    data = simulate(source, binary | {"coalescence_time": merger}, detectors, 8.0, start=_GPS, seed=1)
    prior = dict(chirp_mass=(0.9 * chirp_mass, 1.1 * chirp_mass), coalescence_time=(merger - 0.1, merger + 0.1))
    return Job(data, source, None, Importance(400, steps=4000, fallback=False), prior)


def _in_space(source: Source, detector: Detector, duration: float) -> Job:
    binary = _binary(source, ("ecliptic_longitude", "ecliptic_latitude"), chirp_mass=2e6, luminosity_distance=4e4)
    binary["coalescence_time"] = 0.9 * duration
    data = simulate(source, binary, [detector], duration, seed=1)
    return Job(data, source, binary, HessianMCMC(steps=20_000))


KINDS: dict[str, Callable[[], Job]] = {
    "lal": lambda: _on_ground(LAL("IMRPhenomXPHM"), 30.0, 2000.0),
    "imr": lambda: _on_ground(IMR(), 30.0, 2000.0),
    "tidal": lambda: _on_ground(TidalInspiral(), 1.4, 100.0, f_low=80.0),
    "lisa": lambda: _in_space(PostNewtonian(), ELISA(), YEAR / 8),
    "tdi": lambda: _in_space(IMR(), LISATDI(generation=2), 5 * _DAY),
}


@click.command("compile")
@click.argument("kinds", nargs=-1, type=click.Choice(list(KINDS)))
def compile_command(kinds: tuple[str, ...]) -> None:
    """Compile now what a first run of each kind would; by default of all kinds.

    Run it as the owner of a shared install, once on each kind of processor.
    """
    folder = cache_folder()
    if folder is None:
        raise InputError("there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a folder that you can write")
    for kind in kinds or KINDS:
        try:
            job = KINDS[kind]()
        except MissingExtra as error:
            if kinds:
                raise
            click.echo(f"Skipped {kind}: {error}")
            continue
        click.echo(f"Compiling for {kind}... ", nl=False)
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as path, warnings.catch_warnings():
            warnings.simplefilter("ignore", ChirpbandWarning)  # The runs are too short to converge.
            Folder(Path(path), seed=0, steps=None, overwrite=False, quiet=True, in_campaign=True).complete(job)
        click.echo(f"{time.monotonic() - began:.0f} s")
    is_shared = folder.name == "__pycache__"
    click.echo("It is kept in the install, for all its users" if is_shared else f"It is kept under {folder.parent}")
