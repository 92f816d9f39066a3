"""The page itself. It has no script and fetches nothing, and every text in it is escaped."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from chirpband.framework.base.columns import QUOTED
from chirpband.framework.base.storage import write_atomically
from chirpband.framework.sampling.result import Result
from chirpband.plots.corner import corner_png
from chirpband.report.chart import data_url
from chirpband.report.sky import sky_charts
from chirpband.report.strain import noise_chart, strain_charts
from chirpband.sky.map import SkyMap

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { max-width: 64rem; margin: auto; padding: 1rem; font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a;
  background: white; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc }
pre { padding: .75rem; overflow-x: auto; background: #f4f5f7; font-size: 13px }
.command { white-space: pre-wrap }
.warning { padding: .5rem .75rem; border-left: 5px solid #c62828; background: #fdecea }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 24rem), 1fr)); gap: 1rem }
.chart text { font-size: 13px; text-anchor: middle }
.chart .left { text-anchor: end }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 14px }
th, td { padding: .15rem 1rem .15rem 0; border-bottom: 1px solid #eee; text-align: left; vertical-align: top }
th { min-width: 14rem }
@media (max-width: 36rem) { table, tbody, tr, th, td { display: block } th { border: 0; padding-bottom: 0 } }
</style>
"""


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str = "chirpband report",
    command: str | None = None,
    sky: SkyMap | None = None,
    corner: bytes | None = None,
    plan_picture: bytes | None = None,
    overwrite: bool = False,
) -> None:
    """Write one self-contained HTML page, atomically.

    Parameters
    ----------
    result : Result
        Without its plan, as after `Result.load`, the page lacks the strain, the noise and the plan.
    path : path
    title : str
    command : str, optional
        The command line that reproduces the run.
    sky : SkyMap, optional
    corner, plan_picture : bytes, optional
        PNG pictures that are already drawn. A missing corner plot is drawn here.
    overwrite : bool
        Whether to replace an existing file.
    """
    sections = [
        ("Summary", _summary(result)),
        ("Evidence", _evidence(result)),
        *_data(result),
        ("Posterior", _picture(corner or corner_png(result), "Every pair of parameters, with 50% and 90% contours")),
        *([("Sky", _sky(result, sky))] if sky else []),
        ("Plan and certificate", _plan(result, plan_picture)),
        ("To reproduce it", _provenance(result, command)),
    ]
    body = "\n".join(f"<h2>{heading}</h2>\n{content}" for heading, content in sections)
    page = f"{_HEAD}{_tag('title', title)}\n{_tag('h1', title)}\n{body}\n</html>\n"
    write_atomically(Path(path), [page.encode(errors="replace")], overwrite=overwrite)


def _summary(result: Result) -> str:
    warnings = "".join(_tag("p", warning, "warning") for warning in result.warnings)
    table = str(result).partition("\nWARNING: ")[0]
    derived = {
        name: _interval(values)
        for name, values in result.samples.items()
        if name not in (*result.parameters, *QUOTED) and np.ptp(values) > 0
    }
    return warnings + _tag("pre", table) + _table("Derived: median and 90% interval", derived)


def _interval(values: Any) -> str:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    style = f".{max(0, 2 - math.floor(math.log10(high - low)))}f" if high > low else ".6g"
    return f"{median:{style}} ({low:{style}} to {high:{style}})"


def _evidence(result: Result) -> str:
    if (value := result.log_evidence) is None:
        return _tag("p", "This run's sampler gives no evidence.")
    error = result.log_evidence_error
    spread = "" if error is None else f" ± {error:.2f}"
    return _tag("p", f"The natural log of the Bayes factor against noise is {value:.2f}{spread}.")


def _data(result: Result) -> Iterator[tuple[str, str]]:
    if result.plan is None:
        yield "Data", _tag("p", "A saved result does not hold its data, so they are not shown.")
        return
    strains, scalograms = strain_charts(result.plan, result.samples, int(np.argmax(result.log_likelihood)))
    words = "Grey: the data, whitened and cut to the signal's band. Blue: the signal's 90% band, treated alike."
    yield "The signal in the data", _charts(words, strains)
    yield "Time and frequency", _charts("The power of the data in wavelets. That of noise averages 1.", scalograms)
    yield "Noise", _charts("The root of each detector's PSD.", [noise_chart(result.plan.model.observation)])


def _sky(result: Result, sky: SkyMap) -> str:
    words = f"{sky}. The shades hold 50%, 90% and 99%." + (" The cross is the injection." if result.injection else "")
    return _charts(words, sky_charts(sky, result.samples, result.injection))


def _plan(result: Result, picture: bytes | None) -> str:
    words = "The likelihood was not compared with Standard."
    if (found := result.certificate) is not None:
        words = (
            f"On {found.points} of the samples the log-likelihood differs from Standard's by at most "
            f"{found.max_error:.2g} nats, which is {'within' if found.passed else 'ABOVE'} the tolerance of "
            f"{found.tolerance:g}."
        )
    plan = "" if result.plan is None else _tag("pre", str(result.plan))
    return _tag("p", words) + plan + (_picture(picture, "The plan's bands and nodes") if picture else "")


def _provenance(result: Result, command: str | None) -> str:
    tables = {"Versions": result.versions, "Priors": result.prior, "Settings": {"seed": result.seed, **result.settings}}
    return (_tag("pre", command, "command") if command else "") + "".join(map(_table, tables, tables.values()))


def _tag(name: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _table(heading: str, rows: Mapping[str, Any]) -> str:
    cells = "".join(f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in rows.items())
    return f"{_tag('h3', heading)}<table>{cells}</table>" if rows else ""


def _charts(words: str, charts: Iterable[str]) -> str:
    return f'{_tag("p", words)}<div class="charts">{"".join(charts)}</div>'


def _picture(png: bytes, words: str) -> str:
    return f'{_tag("p", words + ".")}<img alt="{escape(words)}" src="{data_url(png)}">'
