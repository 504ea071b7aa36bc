"""What a user should know before trusting a model's single collisions."""

from collections.abc import Iterator

import numpy as np

from hep_pileup._analysis.pileup.singles import SIGNIFICANT, Singles, lost_notes
from hep_pileup._analysis.sums.comb import comb_note
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._errors import Note
from hep_pileup._math.pileup.fit import Fit
from hep_pileup._options.pileup import PAIRS, PileupOptions

# Thinning steepens the tail and lowers its counts. Chance makes the squares of the two signs of it
# add up to this once in 400 times.
_THINNED = 10
# An intact tail holds at least this share of the pileup events. It takes so many to see that.
_TAIL_SHARE, _ENOUGH_PILEUP = 0.002, 2000
# Where more than this share of the pileup lies, alpha rather than the tail's shape sets T(m).
_BULK_SHARE = 0.01


def pileup_notes(
    singles: Singles, fit: Fit | None, options: PileupOptions, deficit: float
) -> Iterator[Note]:
    """`deficit` is by how many errors the tail's particles fall short, if that is not reported."""
    yield from singles.recorded.notes()
    if singles.overflow > 3 * np.sqrt(singles.recorded.spectrum.overflow_variance):
        yield Note(
            f"About {singles.overflow:.3g} single collisions lie in the multiplicity "
            f"overflow, from {len(singles.events)} on. They count towards the percentages but "
            "are in no class" + (", and the survival model lacks them." if options.thins else ".")
        )
    if singles.recorded.trigger is None and (singles.alpha > 0 or options.fits):
        yield from lost_notes(singles, in_model=not options.model)
    if options.start and isinstance(options.alpha, float) and options.alpha > 0:
        yield Note(
            "--start with a given alpha over-corrects the central classes if that alpha counts "
            "collisions which the trigger misses, because T(m) lacks them. Fit the pileup with "
            "--pileup auto, or restore them with --glauber or --trigger-efficiency."
        )
    if comb := comb_note(singles.recorded):
        yield comb  # It spoils any fit, so the advice on a poor one would mislead.
    elif fit:
        yield from _fit_notes(fit, options, deficit)
    elif options.alpha and not singles.recorded.normalised:
        yield from _alpha_notes(singles)


def _fit_notes(fit: Fit, options: PileupOptions, deficit: float) -> Iterator[Note]:
    deviance, freedom, _ = fit.goodness
    untried = ["--survival auto"] * (options.survival == 1)
    untried += ["--collisions poisson"] * (options.collisions == PAIRS)
    advice = f"Try --pileup auto{', or ' * bool(untried)}{' and '.join(untried)}."
    subject = "the pileup model does not describe"
    if options.pileup:
        subject = "no pileup model here describes"
        advice = "Samples at two interaction rates need no model: see `extrapolate`."
    if fit.is_poor:
        yield Note(
            f"Poor fit: {subject} the tail from multiplicity {fit.tail.end} on (deviance "
            f"{deviance:.0f} for {freedom} degrees of freedom). Alpha is less certain than its "
            f"statistical error. {advice}"
        )
    elif fit.has_shoulder:
        yield Note(
            f"Poor fit: the distribution has a shoulder below multiplicity {fit.tail.end}, "
            "which the fit took for single collisions. If it is pileup, alpha is too low; set "
            f"--tail-start at its beginning. {advice}"
        )
    elif not options.pileup and (gain := fit.thinning[1]) > 1 and gain + deficit**2 > _THINNED:
        yield Note(
            "Poor fit: the tail falls more steeply than whole collisions make it, as with a "
            f"survival near {fit.thinning[0]:.2f}. Alpha is then too low, and the corrected "
            f"cumulants can be many errors off. {advice}"
        )
    if options.survival == "auto" and not options.pileup and "survival" not in fit.parameters:
        yield Note("The tail has too few events to fit the survival, so it stays at 1.")


def _alpha_notes(singles: Singles) -> Iterator[Note]:
    """Judge an alpha that was given."""
    spectrum = singles.recorded.spectrum
    weight = spectrum.weight_above(singles.edge)
    left = tail_sums(singles.events) / weight
    expected = np.maximum(tail_sums(spectrum.events) / weight - left, 1)
    significance = left / np.sqrt(expected)
    worst = int(significance.argmin())
    pileup = singles.alpha * spectrum.total / weight
    if significance[worst] < -SIGNIFICANT:
        # Too small an alpha leaves pileup in T(m), whose own pileup then overshoots far out.
        verdict = (
            "is too large for these data, and over-corrects the central classes"
            if expected[worst] > _BULK_SHARE * pileup
            else "does not describe the far tail, so it may be too small or need --survival"
        )
        yield Note(
            f"alpha = {singles.alpha:g} {verdict}: the single-collision distribution T(m) goes "
            f"negative, by {-significance[worst]:.0f} standard deviations from multiplicity "
            f"{worst} on. Try --alpha auto."
        )
    elif (
        pileup > _ENOUGH_PILEUP and spectrum.above[singles.edge + 1] / weight < _TAIL_SHARE * pileup
    ):
        yield Note(
            f"With alpha = {singles.alpha:g} pileup does not pass 50% before the data end, so the "
            "top class reaches that far. That is right if the tail was cut away. Otherwise "
            "alpha is far off: try --alpha auto."
        )
