"""Corner, trace and sky plots of a result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError, suggest
from chirpband.framework.physics.frames import ECLIPTIC, EQUATORIAL
from chirpband.framework.sampling.diagnostics import beside, recentre
from chirpband.framework.sampling.result import Result
from chirpband.plots.figures import Destination, new_figure, saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MINUS = "\N{MINUS SIGN}"
SAMPLES, INJECTED = "#1f5fa8", "#e8731a"
BINS, SMOOTHING, LEVELS = 36, 0.8, (0.5, 0.9)


def plot_corner(
    result: Result, path: Destination = None, *, parameters: Sequence[str] | None = None, overwrite: bool = False
) -> "Figure":
    """Draw every pair of parameters, with the 50% and 90% contours and the injected values.

    Parameters
    ----------
    result : Result
    path : path, optional
        Where to save the figure. Its suffix sets the format.
    parameters : sequence of str, optional
        The default is all that were sampled.
    overwrite : bool
        Whether to replace an existing file.
    """
    import corner

    columns, labels, truths = zip(*columns_of(result, parameters), strict=True)
    side = 1.2 + 1.6 * max(len(columns), 2)
    figure = new_figure(side, side)
    corner.corner(
        np.column_stack(columns),
        fig=figure,
        labels=labels,
        truths=truths if len(truths) > 1 else None,  # corner cannot mark a lone panel.
        range=[span_of(values, truth) for values, truth in zip(columns, truths, strict=True)],
        bins=BINS,
        smooth=SMOOTHING,
        levels=LEVELS,
        color=SAMPLES,
        truth_color=INJECTED,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        max_n_ticks=3,
        labelpad=0.08,
        quiet=True,
    )
    if len(truths) == 1 and truths[0] is not None:
        figure.axes[0].axvline(truths[0], color=INJECTED)
    return _finish(figure, result, path, overwrite)


def plot_trace(
    result: Result, path: Destination = None, *, parameters: Sequence[str] | None = None, overwrite: bool = False
) -> "Figure":
    """Draw the paths of eight walkers after burn-in. The arguments are those of `plot_corner`."""
    rows = [*columns_of(result, parameters), (result.log_likelihood, r"$\ln L$", None)]
    figure = new_figure(9, 0.8 + 1.2 * len(rows), layout="constrained")
    for axes, (values, label, truth) in zip(figure.subplots(len(rows), sharex=True), rows, strict=True):
        axes.plot(values.reshape(result.diagnostics.walkers, -1)[:8].T, linewidth=0.5, alpha=0.7)
        axes.set_ylabel(label)
        if truth is not None:
            axes.axhline(truth, color="black", linestyle="--", linewidth=1)
    axes.set_xlabel("kept draw")
    return _finish(figure, result, path, overwrite)


def plot_sky(result: Result, path: Destination = None, *, overwrite: bool = False) -> "Figure":
    """Draw the samples on the whole sky, with longitude rising to the left, and again close up."""
    frames = [frame for frame in (EQUATORIAL, ECLIPTIC) if frame.longitude.name in result.samples]
    if not frames:
        raise InputError("this result has no sky position to plot: use plot_corner")
    names = [frames[0].longitude.name, frames[0].latitude.name]
    figure = new_figure(12, 4.4, layout="constrained")
    grid = figure.add_gridspec(1, 3)
    whole, close = figure.add_subplot(grid[:2], projection="mollweide"), figure.add_subplot(grid[2])
    (across, up), (x, y) = map(result.samples.__getitem__, names), map((result.injection or {}).get, names)
    across = recentre(across, 2 * np.pi)
    x = None if x is None else beside(x, (across.min() + across.max()) / 2, 2 * np.pi)
    marks: list[tuple[Floats, Floats, dict[str, Any]]] = [
        (across, up, {"s": 2, "alpha": 0.25, "color": SAMPLES, "linewidths": 0, "rasterized": True})
    ]
    if x is not None and y is not None:
        marks.append((np.array(x), np.array(y), {"s": 120, "color": INJECTED, "marker": "+", "label": "injected"}))
    for longitudes, latitudes, style in marks:
        whole.scatter(np.pi - longitudes % (2 * np.pi), latitudes, **style)
        close.scatter(longitudes, latitudes, **style)
    degrees = np.arange(60, 360, 60)
    whole.set_xticks(np.radians(180 - degrees), [f"{one}°" for one in degrees])
    whole.set_title(f"{frames[0].name} coordinates")
    whole.grid(alpha=0.4)
    close.set(xlabel=_label(result, names[0]), ylabel=_label(result, names[1]))
    close.invert_xaxis()
    if len(marks) > 1:
        close.legend()
    return _finish(figure, result, path, overwrite)


def columns_of(result: Result, names: Sequence[str] | None) -> list[tuple[Floats, str, float | None]]:
    """Return the values, label and injected value of the named parameters, or of all that were sampled."""
    names = result.parameters if names is None else [names] if isinstance(names, str) else names
    if not len(names):
        raise InputError("parameters is empty: name at least one")
    for name in names:
        if name not in result.samples:
            raise InputError(f"unknown parameter {name!r}: {suggest(name, result.samples)}")
    return [_column(result, name) for name in names]


def _column(result: Result, name: str) -> tuple[Floats, str, float | None]:
    """Return a parameter's values, label and injected value, shifted so that the axis reads well."""
    values, truth, label = result.samples[name], (result.injection or {}).get(name), _label(result, name)
    if name in result.periods:
        values = recentre(values, period := result.periods[name])
        if truth is not None:
            truth = beside(truth, (values.min() + values.max()) / 2, period)
    spread, middle = np.ptp(values), float(np.median(values))
    if spread == 0:
        return values, label, truth
    scale, offset, decade = 1.0, 0.0, int(np.floor(np.log10(spread)))
    if spread < 1e-3 * abs(middle):
        offset = round(middle, -decade - 1)
        label += f"\n{MINUS if offset > 0 else '+'} {abs(offset):.{max(-decade - 1, 0)}f}"
    if abs(size := int(np.floor(np.log10(np.abs(values - offset).max())))) > 3:
        scale, label = 10.0**size, label + f"\n/ $10^{{{size}}}$"
    return (values - offset) / scale, label, None if truth is None else (truth - offset) / scale


def _label(result: Result, name: str) -> str:
    """Return the declared label if Matplotlib can set it. Otherwise, and for a bare name, dollars are just text."""
    from matplotlib.mathtext import MathTextParser

    masses = {"mass_1": r"$m_1$ [$M_\odot$]", "mass_2": r"$m_2$ [$M_\odot$]"}
    label = result.labels.get(name, masses.get(name))
    try:
        if label is not None and MathTextParser("path").parse(label):
            return label
    except ValueError:
        pass
    return (label or name).replace("$", r"\$")


def span_of(values: Floats, truth: float | None) -> tuple[float, float]:
    """Return a range that never overruns the samples, lest a bin at a bound look half empty."""
    low, high = np.quantile(values, [0.0002, 0.9998])
    margin = 0.05 * (high - low) or 0.5
    if truth is not None and not low <= truth <= high:
        low, high = min(low, truth - margin), max(high, truth + margin)
    return (low, high) if low < high else (low - margin, high + margin)


def _finish(figure: "Figure", result: Result, path: Destination, overwrite: bool) -> "Figure":
    if not result.converged:
        figure.suptitle("NOT CONVERGED", color="red", fontsize=18, fontweight="bold")
    return saved(figure, path, overwrite, dpi=100, bbox_inches="tight")
