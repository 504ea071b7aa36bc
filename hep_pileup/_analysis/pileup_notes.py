"""What a user should know before trusting the split into single collisions and pileup."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._analysis.split import Split
from hep_pileup._analysis.unfolding import Unfolding
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._options.pileup import PAIRS, PileupOptions

if TYPE_CHECKING:
    from hep_pileup._math.pileup.fit import Fit

# One good fit in a thousand is called poor.
_POOR_FIT = 1e-3
# T(m) is searched at every multiplicity, so only this many standard deviations count as negative.
_NEGATIVE = 5
# An intact tail holds at least this share of the pileup events. It takes so many to see that.
_TAIL_SHARE, _ENOUGH_PILEUP = 0.002, 2000
# Where more than this share of the pileup lies, alpha rather than the tail's shape sets T(m).
_BULK_SHARE = 0.01


def pileup_notes(unfolding: Unfolding) -> Iterator[str]:
    split, options = unfolding.split, unfolding.options
    yield from split.recorded.notes()
    if split.overflow_singles > 3 * np.sqrt(split.recorded.spectrum.overflow_variance):
        yield (
            f"About {split.overflow_singles:.3g} single collisions lie in the multiplicity "
            f"overflow, from {len(split.singles)} on. They count towards the percentages but "
            "are in no class" + (", and the survival model lacks them." if options.thins else ".")
        )
    if unfolding.fit:
        yield from _fit_notes(unfolding.fit, options)
    elif options.alpha and not split.recorded.normalised:
        yield from _alpha_notes(split)


def _fit_notes(fit: "Fit", options: PileupOptions) -> Iterator[str]:
    deviance, freedom, chance = fit.goodness
    untried = ["--survival auto"] * (not options.thins)
    untried += ["--collisions poisson"] * (options.collisions == PAIRS)
    advice = f" Try {' and '.join(untried)}." if untried else ""
    if chance < _POOR_FIT:
        yield (
            "Poor fit: the pileup model does not describe the tail from multiplicity "
            f"{fit.tail.end} on (deviance {deviance:.0f} for {freedom} degrees of freedom). "
            f"Alpha is less certain than its statistical error.{advice}"
        )
    elif fit.has_shoulder:
        yield (
            f"Poor fit: the distribution has a shoulder below multiplicity {fit.tail.end}, "
            "which the fit took for single collisions. If it is pileup, alpha is too low; set "
            f"--tail-start at its beginning.{advice}"
        )
    if options.survival == "auto" and not fit.fitted_survival:
        yield "The tail has too few events to fit the survival, so it stays at 1."


def _alpha_notes(split: Split) -> Iterator[str]:
    """Judge an alpha that was given."""
    spectrum = split.recorded.spectrum
    weight = spectrum.weight_above(split.edge)
    left = tail_sums(split.singles) / weight
    expected = np.maximum(tail_sums(spectrum.events) / weight - left, 1)
    significance = left / np.sqrt(expected)
    worst = int(significance.argmin())
    pileup = split.alpha * spectrum.total / weight
    if significance[worst] < -_NEGATIVE:
        # Too small an alpha leaves pileup in T(m), whose own pileup then overshoots far out.
        verdict = (
            "is too large for these data, and over-corrects the central classes"
            if expected[worst] > _BULK_SHARE * pileup
            else "does not describe the far tail, so it may be too small or need --survival"
        )
        yield (
            f"alpha = {split.alpha:g} {verdict}: the single-collision distribution T(m) goes "
            f"negative, by {-significance[worst]:.0f} standard deviations from multiplicity "
            f"{worst} on. Try --alpha auto."
        )
    elif pileup > _ENOUGH_PILEUP and spectrum.above[split.edge + 1] / weight < _TAIL_SHARE * pileup:
        yield (
            f"With alpha = {split.alpha:g} pileup does not pass 50% before the data end, so the "
            "top class reaches that far. That is right if the tail was cut away. Otherwise "
            "alpha is far off: try --alpha auto."
        )
