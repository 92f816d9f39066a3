"""Charts of a sky map's credible regions."""

from collections.abc import Mapping

import numpy as np

from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.sampling.diagnostics import beside, recentre
from chirpband.plots.posterior import INJECTED
from chirpband.report.chart import Axis, Chart
from chirpband.sky.map import SkyMap

_LEVELS = (0.5, 0.9, 0.99)
_SHADES = np.array([[31, 95, 168], [130, 168, 211], [214, 226, 241], [255, 255, 255]], dtype=np.uint8)
_SHAPE = (180, 360)


def sky_charts(sky: SkyMap, samples: Mapping[str, Floats], injection: Binary | None) -> list[str]:
    """Return charts of the whole sky and of the part that the samples cover, with longitude rising to the left."""
    names = sky.frame.longitude.name, sky.frame.latitude.name
    truth = [np.degrees(injection[name]) for name in names] if injection else None
    (west, east), (south, north) = _span(recentre(samples[names[0]], 2 * np.pi)), _span(samples[names[1]])
    boxes = {
        "Whole sky": (360.0, 0.0, -90.0, 90.0),
        "Close up": (min(east, west + 360), west, max(south, -90.0), min(north, 90.0)),
    }
    charts = [
        Chart(title, Axis(f"{names[0]} [deg]", *box[:2], period=360.0), Axis(f"{names[1]} [deg]", *box[2:]))
        for title, box in boxes.items()
    ]
    return [_drawn(chart, sky, truth) for chart in charts]


def _span(angles: Floats) -> tuple[float, float]:
    low, high = np.degrees(np.quantile(angles, [0.005, 0.995]))
    return low - 0.15 * (high - low), high + 0.15 * (high - low)


def _drawn(chart: Chart, sky: SkyMap, truth: list[float] | None) -> str:
    up, across = (
        np.radians(axis.first + (axis.last - axis.first) * (np.arange(count) + 0.5) / count)
        for axis, count in zip((chart.y, chart.x), _SHAPE, strict=True)
    )
    marks = [chart.image(_SHADES[np.searchsorted(_LEVELS, sky.credible_level(across, up[:, None]))])]
    if truth:
        marks.append(chart.cross(beside(truth[0], (chart.x.first + chart.x.last) / 2, 360.0), truth[1], INJECTED))
    return chart.svg(*marks)
