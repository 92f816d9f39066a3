"""The four figures of Porter (2014), from the tables that `study` measures."""

import numpy as np
from matplotlib.figure import Figure
from study import POWERS, REFRESH, SOURCE, SPLITS, STEPS

import chirpband as cb

METHODS = {"standard": ("Standard", "C0"), "two_band": ("TwoBand", "C3"), "default": ("default plan", "C2")}


def panels(count):
    figure = Figure(figsize=(4.6 * count, 3.5), layout="constrained")
    return figure, figure.subplots(1, count)


def evolution(heavier, ratio):
    """Return the dominant frequency against time, both over their last values, for 0.9 years at redshift 1."""
    binary = dict(chirp_mass=2 * heavier * ratio**0.6 / (1 + ratio) ** 0.2, mass_ratio=ratio)
    binary |= dict(luminosity_distance=6791.0, inclination=1.0, phase=0.0)
    left = np.append(np.geomspace(1, 1e-7, 2000), 0)
    frequencies = SOURCE.frequencies(binary, 1.001 * SOURCE.end(binary) - 0.9 * cb.YEAR * left)[1]
    return 1 - left, frequencies / frequencies[-1]


def frequency_evolution():
    figure, row = panels(2)
    for axes, ratio in zip(row, (0.1, 1.0), strict=True):
        for power in (7, 6, 5):
            axes.plot(*evolution(10.0**power, ratio), label=f"$m_1 = 10^{power}\\,M_\\odot$")
        axes.plot([0, 0.95, 0.95], [1 / 3, 1 / 3, 0], ":", color="0.4", label="TwoBand cuts here")
        axes.set(title=f"$m_1/m_2$ = {1 / ratio:g}", xlabel="$t / t_{max}$", ylabel="$f / f_{max}$", ylim=(0, 1))
    row[0].legend()
    return figure


def histogram(axes, two_band, default, label, standard):
    both = np.concatenate([two_band, default])
    bins = np.geomspace(both.min() / 1.2, both.max() * 1.2, 50)
    for values, (name, colour) in ((two_band, METHODS["two_band"]), (default, METHODS["default"])):
        shares = np.full(len(values), 1 / len(values))
        axes.hist(values, bins, weights=shares, color=colour, alpha=0.7, label=f"{name}, {len(values):,} sources")
    if standard:
        axes.axvline(standard, color=METHODS["standard"][1], label="Standard")
    axes.set(xscale="log", xlabel=label, ylabel="share of sources")
    axes.legend(fontsize=8)


def percent_error(table, name):
    return (100 * abs(table[f"{name}_value"] / table["standard_value"] - 1)).dropna()


def speed_up(table, name, cost="seconds"):
    return (table[f"standard_{cost}"] / table[f"{name}_{cost}"]).dropna()


def likelihoods(table):
    figure, (left, right) = panels(2)
    errors = (np.maximum(percent_error(table, name), 1e-9) for name in ("split95", "default"))
    histogram(left, *errors, "log-likelihood: difference from Standard, %", None)
    histogram(right, speed_up(table, "split95"), speed_up(table, "default"), "log-likelihood: speed-up", 1)
    return figure


def fisher_matrices(table):
    figure, axes = panels(1)
    gains = (speed_up(table, name, "fisher_seconds") for name in ("two_band", "default"))
    histogram(axes, *gains, "Fisher matrix: speed-up", 1)
    return figure


def chain_seconds(chains, name):
    """The default's is measured. The others are extrapolated from one call of each kind."""
    if name == "default":
        return chains["default_chain_seconds"]
    return STEPS * (chains[f"{name}_seconds"] + chains[f"{name}_fisher_seconds"] / REFRESH)


def run_times(chains):
    figure, axes = panels(1)
    for name, (label, colour) in METHODS.items():
        measured = name == "default"
        style = dict(marker="o", color=colour, ls="-" if measured else "--", mfc=colour if measured else "white")
        label += ", measured with planning" if measured else ", extrapolated"
        axes.plot(np.log2(chains["standard_nodes"]), chain_seconds(chains, name), label=label, **style)
    axes.set(
        yscale="log", xticks=POWERS, xlabel="Standard's samples, as a power of 2", ylabel="CPU seconds, $10^6$ steps"
    )
    axes.legend(fontsize=8)
    return figure


def split_scan(table):
    figure, row = panels(2)
    subset, fractions = table.dropna(subset="default_value"), np.array(SPLITS) / 100
    for axes, measure, label in zip(row, (percent_error, speed_up), ("error, %", "speed-up"), strict=True):
        low, median, high = np.transpose([measure(subset, f"split{one}").quantile([0.05, 0.5, 0.95]) for one in SPLITS])
        axes.fill_between(fractions, low, high, color="C3", alpha=0.2, lw=0, label="90% of sources")
        axes.plot(fractions, median, "o-", color="C3", label="TwoBand's median")
        axes.axhline(measure(subset, "default").median(), color="C2", label="the default plan's")
        axes.set(yscale="log", xlabel="split, $t / t_{max}$", ylabel=f"log-likelihood: {label}")
    row[0].legend(fontsize=8)
    return figure
