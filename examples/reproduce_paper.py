"""The eight figures of arXiv:2006.15809, from our own simulation, with a number for each claim.

Usage: reproduce_paper.py [--events 1e7] [--output FOLDER]. Needs the `plot` extra.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import uproot
from matplotlib.colors import LogNorm

import hep_pileup as hp

ALPHA = 0.05
ORDERS = ["C1", "C2", "C3", "C4"]
STYLES = {
    "true": {"color": "#0072B2", "marker": "s", "mfc": "none"},
    "measured": {"color": "#222222", "marker": "o", "mfc": "none"},
    "corrected": {"color": "#D55E00", "marker": "*"},
    "volume corrected": {"color": "#009E73", "marker": "D", "ms": 3},
}


def simulate(events, **options):
    with tempfile.TemporaryDirectory() as folder:
        hp.simulate(Path(folder, "events.root"), events=events, alpha=ALPHA, **options)
        with uproot.open(Path(folder, "events.root")) as file:
            return file["events"].arrays(library="np")


def analyse(events, alpha=ALPHA, **options):
    sample = hp.fill(events, mult="mult", count="N")
    return hp.correct(sample, alpha=alpha, **{"order": 4, "replicas": 200} | options)


def classes_of(result):
    return {"edges": result.by_centrality["mult_min"], "max_mult": result.meta["max_mult"]}


def truth_for(events, result):
    """The single collisions alone, in the same classes."""
    singles = {name: column[events["collisions"] == 1] for name, column in events.items()}
    return analyse(singles, alpha=0, **classes_of(result))


def panels():
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    return figure, axes.ravel()


def points(ax, x, values, errors, kind, **style):
    ax.errorbar(
        x, values, errors, ls="none", lw=0.7, label=kind, **{"ms": 5} | STYLES[kind] | style
    )


def three_kinds(result, truth, table, name):
    """The kind, values and errors of the true, measured and corrected `name`."""
    for kind, source, column in (
        ("true", truth, name),
        ("measured", result, f"measured_{name}"),
        ("corrected", result, name),
    ):
        columns = getattr(source, table)
        yield kind, columns[column], columns[f"{column}_err"]


def distributions(ax, events, chosen, title):
    """P(N) of all, single and pileup events among those `chosen`."""
    bins = np.arange(events["N"][chosen].max() + 2)
    single = events["collisions"] == 1
    ax.stairs(
        np.histogram(events["N"][chosen], bins)[0], bins - 0.5, color="#222222", label="measured"
    )
    for label, part, kind in (("single", single, "true"), ("pileup", ~single, "corrected")):
        counts = np.histogram(events["N"][chosen & part], bins)[0]
        ax.plot(bins[:-1], counts, ls="none", ms=4, label=label, **STYLES[kind])
    ax.set(yscale="log", xlabel="$N$", ylabel="Events", title=title)
    ax.set_ylim(bottom=0.5)
    return bins


def figure_1(result):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    hp.plot.multiplicity(result, ax=left)
    hp.plot.pileup_fraction(result, ax=right)
    fraction, top = result.by_multiplicity["pileup_fraction"], result.meta["max_mult"]
    print(
        f"alpha_m at m = 10, 100, 400: {fraction[[10, 100, 400]].round(3)}; under 50% up to {top}"
    )
    return figure


def figure_2(events):
    pairs = events["collisions"] == 2
    first = events["true_mult"][pairs]
    second = events["mult"][pairs] - first
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for ax, edges in zip(axes, (np.arange(0, 571, 5), np.arange(8)), strict=False):
        weights = np.full(len(first), 1 / len(pairs) / np.diff(edges)[0] ** 2)
        *_, image = ax.hist2d(first, second, edges - 0.5, weights=weights, norm=LogNorm())
        figure.colorbar(image, label=r"$\alpha\,T(i)\,T(j)$")
        ax.set(xlabel="$i$", ylabel="$j$")
    for values, label in ((first, "$i$"), (second, "$j$")):
        axes[2].stairs(np.bincount(values) / len(first), label=label)
    axes[2].set(yscale="log", xlabel="Multiplicity", ylabel="$T$")
    axes[2].legend()
    print(f"correlation of i and j: {np.corrcoef(first, second)[0, 1]:.4f}")
    return figure


def figure_3(events):
    figure, axes = panels()
    for m, ax in enumerate(axes):
        here = events["mult"] == m
        bins = distributions(ax, events, here, f"$m = {m}$")
        for i in range(m + 1):
            part = events["N"][here & (events["collisions"] == 2) & (events["true_mult"] == i)]
            ax.stairs(np.histogram(part, bins)[0], bins - 0.5, ls=":", label=f"({i}, {m - i})")
        ax.legend(fontsize="x-small", ncols=2)
    return figure


def figure_4(events):
    result = analyse(events)
    truth, shown = truth_for(events, result), slice(0, 450, 6)
    figure, axes = panels()
    for name, ax in zip(ORDERS, axes, strict=True):
        for kind, values, errors in three_kinds(result, truth, "by_multiplicity", name):
            points(ax, np.arange(450)[shown], values[shown], errors[shown], kind, ms=3)
            if kind != "true":
                chi2 = np.nanmean(((values[:450] - 10) / errors[:450]) ** 2)
                print(f"simple model, {kind} {name} against 10, m < 450: chi2 per bin {chi2:.2f}")
        ax.set(xlabel="Multiplicity (every 6th bin)", ylabel=f"$C_{name[1]}$")
    axes[0].legend()
    return figure


def figure_5(events, result):
    figure, axes = panels()
    table = result.by_centrality
    for row, ax in zip((8, 5, 2, 0), axes, strict=True):
        # Like the paper, leave the top class open here, so that its tail shows.
        below = events["mult"] <= (table["mult_max"][row] if row else np.inf)
        title = f"{table['percent_low'][row]:g}-{table['percent_high'][row]:g}%"
        distributions(ax, events, below & (events["mult"] >= table["mult_min"][row]), title)
    axes[0].legend()
    return figure


def figure_6(events, result, truth):
    table = result.by_centrality
    open_top = analyse(events, alpha=0, edges=table["mult_min"]).by_centrality
    fitted = hp.correct(
        result.sample, alpha=ALPHA, order=4, replicas=200, volume="glauber", **classes_of(result)
    ).by_centrality
    single = events["collisions"] == 1
    mult, npart = events["mult"][single], events["npart"][single]
    ranges = zip(table["mult_min"], table["mult_max"], strict=True)
    fixed = np.array([0.05 * npart[(mult >= low) & (mult <= high)].mean() for low, high in ranges])
    x = np.arange(len(fixed))
    figure, axes = plt.subplots(
        4, 2, figsize=(9, 9), height_ratios=[2, 1] * 2, layout="constrained"
    )
    for index, name in enumerate(ORDERS):
        ax, below = axes[2 * (index // 2) :, index % 2][:2]
        true = truth.by_centrality[name]
        for kind, values, errors in three_kinds(result, truth, "by_centrality", name):
            points(ax, x, values, errors, kind)
            if kind != "true":
                points(below, x, values / true, errors / true, kind)
        values, errors = fitted[f"vfc_{name}"], fitted[f"vfc_{name}_err"]
        points(ax, x, values, errors, "volume corrected")
        print(
            f"volume corrected {name} over fixed Npart in 0-20%: {(values / fixed)[:3].round(3)} "
            f"+- {(errors / fixed)[:3].round(3)}; pulls {((values - fixed) / errors).round(1)}"
        )
        ax.plot(0, open_top[name][0], "^", color="#777777", label="measured, whole tail")
        ax.plot(x, fixed, ":", color="#009E73", label=r"fixed $N_\mathrm{part}$")
        ax.set_ylabel(f"$C_{name[1]}$")
        below.axhline(1, color="#999999", lw=0.7)
        below.set(xlabel="Class (0 is 0-5%, 8 is 70-80%)", ylabel="Ratio to true")
        pulls = np.abs(table[name] - true) / table[f"{name}_err"]
        print(
            f"0-5% {name}: true {true[0]:.2f}, corrected {table[name][0]:.2f} +- "
            f"{table[f'{name}_err'][0]:.2f}, measured {table[f'measured_{name}'][0]:.2f}, with the "
            f"whole tail {open_top[name][0]:.1f}; largest pull {pulls.max():.1f}; true over fixed "
            f"Npart {(true / fixed)[:3].round(2)}"
        )
    axes[0, 0].legend()
    return figure


def figure_7(events, result, truth):
    # As in the paper, the weights come from the simulation, which knows the untriggered events.
    pairs = events["collisions"] == 2
    first, size = events["true_mult"][pairs], events["mult"].max() + 1
    model = {
        "model_singles": np.bincount(events["mult"][~pairs]),
        "model_pairs": np.histogram2d(first, events["mult"][pairs] - first, np.arange(size + 1))[0],
    }
    kept = np.random.default_rng(0).random(len(pairs)) < (events["mult"] + 1) / 21
    triggered = {name: column[kept] for name, column in events.items()}
    started = analyse(triggered, alpha=None, start=20, **model, **classes_of(result))
    whole = analyse(events, alpha=None, replicas=0, **model, **classes_of(result))
    table = result.by_centrality
    centres = (table["mult_min"] + table["mult_max"])[:7] / 2
    figure, axes = panels()
    for name, ax in zip(ORDERS, axes, strict=True):
        (_, true, _), *others = three_kinds(started, truth, "by_multiplicity", name)
        for kind, values, errors in others:
            # Bands of ten bins each.
            x, shown, expected, variance = (
                part[:450].reshape(-1, 10).mean(axis=1)
                for part in (np.arange(450), values, true, errors**2)
            )
            low, high = ((shown + sign * np.sqrt(variance / 10)) / expected for sign in (-1, 1))
            ax.fill_between(x, low, high, alpha=0.25, color=STYLES[kind]["color"], lw=0)
        (_, true, _), *others = three_kinds(started, truth, "by_centrality", name)
        for kind, values, errors in others:
            points(ax, centres, (values / true)[:7], (errors / true)[:7], kind)
        reach = {"C1": 0.015, "C2": 0.05, "C3": 0.2, "C4": 0.6}[name]
        ax.axvline(20, color="#999999", ls=":")
        ax.set(xlabel="Multiplicity", ylabel=f"$C_{name[1]}$ / true", ylim=(1 - reach, 1 + reach))
        left = np.abs(started.by_centrality[name] / whole.by_centrality[name] - 1)[:7]
        print(
            f"start at 20, {name}: differs from the full recursion by at most {left.max():.1e} in "
            "0-60%"
        )
    axes[0].legend()
    return figure


def figure_8(result):
    changes = np.linspace(-0.1, 0.1, 9)
    options = {"order": 4, "replicas": 200, **classes_of(result)}
    tables = [
        hp.correct(result.sample, alpha=ALPHA * (1 + p), **options).by_centrality for p in changes
    ]
    figure, axes = panels()
    for name, ax in zip(ORDERS, axes, strict=True):
        values, errors = (np.array([t[key][0] for t in tables]) for key in (name, f"{name}_err"))
        slope, middle = np.polyfit(changes, values, 1)
        ax.fill_between(changes, values - errors, values + errors, color="#999999", alpha=0.3, lw=0)
        ax.plot(changes, values, "o", color="#222222", ms=4)
        ax.plot(changes, middle + slope * changes, ":", color="#D55E00", label=f"slope {slope:.2f}")
        ax.set(xlabel="$p$", ylabel=f"$C_{name[1]}$, 0-5%", ylim=(0.8 * middle, 1.2 * middle))
        ax.set_xticks(changes[::2])
        ax.legend()
        print(f"alpha (1 + p), {name}: slope {slope:.2f}, or {slope / middle:.3f} of its value")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=float, default=1e7)
    parser.add_argument("--output", type=Path, default=Path("paper_figures"))
    options = parser.parse_args()
    options.output.mkdir(exist_ok=True)
    # Some corrections below use a wrong alpha on purpose.
    warnings.filterwarnings("ignore", "alpha = ", hp.PileupWarning)

    def save(number, figure):
        figure.savefig(options.output / f"figure_{number}.png", dpi=90)
        plt.close(figure)

    simple = simulate(options.events, mean=10, seed=1)
    save(3, figure_3(simple))
    save(4, figure_4(simple))
    del simple
    events = simulate(options.events, seed=2)
    result = analyse(events)
    truth = truth_for(events, result)
    save(1, figure_1(result))
    save(2, figure_2(events))
    save(5, figure_5(events, result))
    save(6, figure_6(events, result, truth))
    save(7, figure_7(events, result, truth))
    save(8, figure_8(result))


if __name__ == "__main__":
    main()
