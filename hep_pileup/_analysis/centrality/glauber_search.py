"""Choose the range of the Glauber fit, make it, and refuse a distribution that it cannot fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._errors import DataError
from hep_pileup._math.centrality.glauber import trials
from hep_pileup._math.centrality.sources import Geometry
from hep_pileup._options.glauber import NucleusOptions
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from hep_pileup._math.centrality.glauber_fit import GlauberFit, Window

# The knee of the distribution has this share of the single collisions above it.
_KNEE_SHARE = 0.01
# In shares of the knee: where the search for the start begins, and the lowest and highest start.
# Below the lowest no such model holds, and above the highest too little is left to fit.
_FIRST_START, _LOWEST_START, _HIGHEST_START = 0.3, 0.1, 0.5
# The search ends after so many moves of the start, or one by less than this share.
_SEARCHES, _SETTLED = 3, 0.05
# The fit ends where this many single collisions are left, or this share of them.
_LAST_EVENTS, _LAST_SHARE = 30, 1e-5
_FEWEST_BINS, _FEWEST_EVENTS = 10, 1000
# The fit takes the model's own fluctuations for a signal, and extrapolates them to the peripheral
# collisions. So it draws this many times the collisions asked for, until they are plenty.
_MORE, _PLENTY = 7, 200_000
# Probabilities are weighted as if they came from this many events.
_NOMINAL_EVENTS = 1e6
# A model that is typically further from the data says nothing about them.
_HOPELESS = 0.1

ADVICE = (
    "Check --nuclei and --cross-section, and that the sample is minimum bias; raise "
    "--glauber-start above the trigger's turn-on; or give the classes by --classes."
)


def geometry(
    options: NucleusOptions,
    count: int,
    *,
    evened: bool,
    cross_section: float = 1,
    surface: float = 1,
) -> Geometry:
    """The first `count` collisions, with factors on the cross section and the diffuseness."""
    pair = (each._replace(diffuseness=surface * each.diffuseness) for each in options.pair)
    # The nominal ones are known in full already.
    made = _drawn(options) if cross_section == surface == 1 else count
    found = trials(made, *pair, cross_section * options.cross_section)
    return Geometry.of(found.first(count), evened=evened)


def _drawn(options: NucleusOptions) -> int:
    return max(options.glauber_events, min(_MORE * options.glauber_events, _PLENTY))


def knee(singles: Singles) -> int:
    return int(np.argmax(singles.percent_above <= 100 * _KNEE_SHARE))


def window(singles: Singles, start: int) -> "Window":
    """The single collisions from `start` to where they run out, or pileup outweighs them."""
    from hep_pileup._math.centrality.glauber_fit import Window  # SciPy is slow to import.

    recorded, spectrum = singles.recorded, singles.recorded.spectrum
    if singles.overflow > _KNEE_SHARE * spectrum.total:
        raise DataError(
            f"{recorded.label}: the Glauber fit needs the end of the distribution, which lies in "
            "the overflow. Fill it again with a wider range of multiplicity."
        )
    variances, weight = spectrum.variances, spectrum.weight_above(knee(singles))
    if recorded.normalised:
        weight = spectrum.total / _NOMINAL_EVENTS
        variances = weight * spectrum.events
    above = tail_sums(singles.events[: singles.edge + 1])
    end = int(np.count_nonzero(above >= max(_LAST_EVENTS * weight, _LAST_SHARE * above[0]))) - 1
    if end - start + 1 < _FEWEST_BINS or above[start] < _FEWEST_EVENTS * weight:
        raise DataError(
            f"{recorded.label}: too little is left for a Glauber fit from multiplicity {start} on. "
            f"It needs {_FEWEST_EVENTS} single collisions in {_FEWEST_BINS} bins. Lower "
            "--glauber-start, add events, or give the classes by --classes."
        )
    return Window.of(singles.events, variances, start, end)


def find_fit(
    singles: Singles,
    nuclei: NucleusOptions,
    counted: Floats,
    start: int | None,
    near: "GlauberFit | None" = None,
) -> "GlauberFit":
    """Fit from `start`, or from where the trigger that let the `counted` events pass is on.

    An earlier fit `near` the solution shortens the search.
    """
    from hep_pileup._math.centrality.glauber_fit import fit_glauber
    from hep_pileup._math.centrality.turn_on import plateau_start

    lowest, first, highest = (
        round(share * knee(singles)) for share in (_LOWEST_START, _FIRST_START, _HIGHEST_START)
    )
    first = near.start if near else first
    bins = window(singles, first if start is None else start)
    fit = fit_glauber(near, bins) if near else _first_fit(singles, nuclei, bins)
    for _ in range(_SEARCHES if start is None else 0):
        curve = trigger_curve(fit, singles, counted)[: fit.start + 1]
        plateau = min(max(plateau_start(curve), lowest), highest)
        if abs(plateau - fit.start) <= _SETTLED * fit.start:
            break
        fit = fit_glauber(fit, window(singles, plateau))
    _check(fit, singles)
    return fit


def _first_fit(singles: Singles, nuclei: NucleusOptions, bins: "Window") -> "GlauberFit":
    from hep_pileup._math.centrality.glauber_fit import first_guess, fit_glauber, needed_of

    evened = geometry(nuclei, _drawn(nuclei), evened=True)
    plain = geometry(nuclei, nuclei.glauber_events, evened=False)
    fit = fit_glauber(first_guess(evened, bins, knee(singles)), bins)
    # What `simulate` makes holds the very fluctuations of the plain collisions.
    if needed_of(fit, other := replace(fit, geometry=plain).refitted()) is other:
        return fit_glauber(other, bins)
    return fit


def _check(fit: "GlauberFit", singles: Singles) -> None:
    if not fit.deviation < _HOPELESS:
        raise DataError(
            f"{singles.recorded.label}: the Glauber model cannot describe the single collisions "
            f"from multiplicity {fit.start} to {fit.end}: it is typically off by "
            f"{fit.deviation:.0%}. {ADVICE}"
        )


def expected_events(fit: "GlauberFit", singles: Singles) -> Floats:
    """The events below the fit's start, pileup included, that a perfect trigger would record."""
    pileup = (singles.recorded.spectrum.events - singles.events)[: fit.start]
    modelled = fit.total * fit.predict(fit.start + 1).spectrum[: fit.start]
    return np.asarray(modelled + pileup.clip(0))


def trigger_curve(fit: "GlauberFit", singles: Singles, counted: Floats) -> Floats:
    """The efficiency at each multiplicity, if the `counted` events were recorded."""
    from hep_pileup._math.centrality.turn_on import rising_efficiency

    curve = np.ones(len(counted))
    if fit.start:
        curve[: fit.start] = rising_efficiency(counted[: fit.start], expected_events(fit, singles))
    return curve
