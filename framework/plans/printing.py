"""A plan in words."""

from collections.abc import Sequence

from chirpband.framework.base.certificate import Certificate
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.rule import BandSummary, Rule
from chirpband.framework.physics.detector import name_of
from chirpband.framework.physics.model import Model
from chirpband.framework.signals.track import Track


def plan_in_words(
    operation: Operation,
    model: Model,
    rules: Sequence[Rule],
    tracks: Sequence[Track],
    certificate: Certificate,
    notes: Sequence[str],
) -> str:
    """Return the band, the nodes, the measured error and the fallbacks of a plan whose last rule is the referee."""
    rule, referee = rules[0], rules[-1]
    f_low, f_high = min(one.f_low for one in tracks), max(one.f_high for one in tracks)
    lines = [
        f"{type(operation).__name__} of {type(model.source).__name__}, {f_low:.4g} to {f_high:.4g} Hz",
        *_left_out(model, f_low, f_high),
        f"  rule: {rule.name}, {rule.nodes:,} nodes"
        + ("" if rule is referee else f" ({referee.name} needs {referee.nodes:,})"),
        *(_band_line(model, band, tracks[band.channel]) for band in rule.bands),
    ]
    if rule.table is not None:
        lines.append(f"  table: {rule.table.in_words(certificate.max_error)}")
    if rule is referee:
        lines.append("  error: none, since this is the referee")
    else:
        lines.append(
            f"  error: at most {certificate.max_error:.2g} ({operation.unit}) on {certificate.points} points; "
            f"{'within' if certificate.passed else 'ABOVE'} the tolerance of {certificate.tolerance:g}"
        )
        lines.append(f"  outside its region: {', then '.join(one.name for one in rules[1:])}")
    return "\n".join([*lines, *(f"  note: {note}" for note in notes)])


def _left_out(model: Model, f_low: float, f_high: float) -> list[str]:
    """Name the bands that a detector's first channel lacks, and then those that another lacks besides."""
    lines = []
    for detector, number, name in model.observation.channels:
        own = [one for one in detector.excluded_bands(number) if not number or one not in detector.excluded_bands(0)]
        bands = [f"{low:.4g} to {high:.4g}" for low, high in own if f_low < high and low < f_high]
        more = f", and {len(bands) - 4} more bands" if len(bands) > 4 else ""
        whose = name if number else name_of(detector)
        lines += [f"  left out of {whose}: {', '.join(bands[:4])} Hz{more}"] if bands else []
    return lines


def _band_line(model: Model, band: BandSummary, track: Track) -> str:
    cadence = "uneven" if band.times is not None else f"every {(band.stop - band.start) / band.nodes:.3g} s"
    span = f"{band.start - track.end:+.4g} to {band.stop - track.end:+.4g} s from the end"
    names = [channel.name for channel in model.observation.channels]
    name = names[band.channel].ljust(max(map(len, names)))
    return f"    {name}  {band.kind:<12}{band.nodes:>11,} nodes, {cadence + ',':<20}{span}"
