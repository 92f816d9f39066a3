"""Redraw the figures of Porter (2014), and print our value for each of its numerical claims.

The measurements are saved as they are made, so the script resumes. Delete its folder after a change to the code.
"""

import argparse
from pathlib import Path

import figures
import numpy as np
import pandas
import study
from figures import chain_seconds, percent_error, speed_up


def spread(values):
    return "median {:.3g}; 90% from {:.3g} to {:.3g}; most {:.3g}".format(*values.quantile([0.5, 0.05, 0.95, 1]))


def likelihood_claims(table):
    errors, gains, masses = percent_error(table, "split95"), speed_up(table, "split95"), table["total_mass"]
    yield "within 1%", f"{np.mean(errors < 1):.1%} of {len(errors):,}; {spread(errors)}"
    yield "log-likelihood of those that miss", spread(table["standard_value"][errors > 1])
    yield "their total mass", spread(masses[errors > 1])
    yield "speed-up", spread(gains)
    yield "up to 1e6 solar masses", spread(gains[masses <= 1e6])
    yield "from 3e6", spread(gains[masses >= 3e6])


def subset_claims(subset):
    yield "sources in the subset", len(subset)
    for split in study.SPLITS:
        yield f"split 0.{split}: error, %", spread(percent_error(subset, f"split{split}"))
        yield "  speed-up", spread(speed_up(subset, f"split{split}"))
    for name in ("two_band", "default"):
        yield f"{name}: Fisher speed-up", spread(speed_up(subset, name, "fisher_seconds"))
        yield "  eigenvalues' error, %", spread(100 * subset[f"{name}_eigenvalue_error"])
        yield "  Fisher errors' error, %", spread(100 * subset[f"{name}_sigma_error"])
    yield "two_band: spread of its error over the posterior, nats", spread(subset["two_band_spread"])
    yield "default: speed-up", spread(speed_up(subset, "default"))
    yield "  certified error, nats", spread(subset["default_max_error"])


def chain_claims(chains):
    for _, row in chains.iterrows():
        times = ", ".join(f"{name} {chain_seconds(row, name):,.0f} s" for name in figures.METHODS)
        yield f"a million steps at 2^{np.log2(row['standard_nodes']):.0f}", times


def evolution_claims():
    for ratio in (0.1, 1.0):
        for mass in (1e7, 1e6, 1e5):
            times, frequencies = figures.evolution(mass, ratio)
            shares = ", ".join(f"{np.interp(limit, frequencies, times):.2%} below {limit}" for limit in (0.3, 0.2))
            yield f"time at m1 = {mass:g}, m2/m1 = {ratio}", shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", type=int, default=1200)
    parser.add_argument("--subset", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path(__file__).resolve().parents[2] / "build" / "paper")
    options = parser.parse_args()
    drawn, chains = map(
        pandas.read_csv, study.measure(options.folder, options.sources, options.subset, options.workers)
    )
    table = drawn.dropna(subset="split95_value").eval("total_mass = total_mass_source * (1 + redshift)")
    print(f"{len(drawn):,} sources: {np.sum(drawn['status'] == 'failed')} failed, {len(table):,} detected")
    subset = table.dropna(subset="default_value")
    for claim, value in (*evolution_claims(), *likelihood_claims(table), *subset_claims(subset), *chain_claims(chains)):
        print(f"{claim}: {value}")
    drawings = {
        "evolution": figures.frequency_evolution(),
        "likelihood": figures.likelihoods(table),
        "fisher": figures.fisher_matrices(table),
        "chains": figures.run_times(chains),
        "splits": figures.split_scan(table),
    }
    for name, figure in drawings.items():
        figure.savefig(options.folder / f"paper-{name}.png", dpi=90)
    print(f"figures: {options.folder}")


if __name__ == "__main__":
    main()
