"""What a user should know before trusting the split into single collisions and pileup."""

from collections.abc import Iterator

import numpy as np

from hep_pileup._analysis.comb import comb_note
from hep_pileup._analysis.split import Split
from hep_pileup._analysis.unfolding import Unfolding
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._math.pileup.fit import Fit
from hep_pileup._options.pileup import PAIRS, PileupOptions

# A spectrum of all collisions peaks at the multiplicity of one pair of nucleons, which is below
# this share of the top edge. One that reaches this share of its peak only later has lost events.
_NATURAL_RISE, _RISEN = 0.01, 0.7
# Thinning steepens the tail and lowers its counts. Chance makes the squares of the two signs of it
# add up to this once in 400 times.
_THINNED = 10
# T(m) is searched at every multiplicity, so only this many standard deviations count as negative.
_NEGATIVE = 5
# An intact tail holds at least this share of the pileup events. It takes so many to see that.
_TAIL_SHARE, _ENOUGH_PILEUP = 0.002, 2000
# Where more than this share of the pileup lies, alpha rather than the tail's shape sets T(m).
_BULK_SHARE = 0.01


def pileup_notes(unfolding: Unfolding, deficit: float = 0) -> Iterator[str]:
    """`deficit` is by how many errors the tail's particles fall short, if that is not reported."""
    split, options = unfolding.split, unfolding.options
    yield from split.recorded.notes()
    if split.overflow_singles > 3 * np.sqrt(split.recorded.spectrum.overflow_variance):
        yield (
            f"About {split.overflow_singles:.3g} single collisions lie in the multiplicity "
            f"overflow, from {len(split.singles)} on. They count towards the percentages but "
            "are in no class" + (", and the survival model lacks them." if options.thins else ".")
        )
    if split.recorded.trigger is None and (split.alpha > 0 or options.fits):
        yield from lost_notes(split, in_model=not options.model)
    if options.start and isinstance(options.alpha, float) and options.alpha > 0:
        yield (
            "--start with a given alpha over-corrects the central classes if that alpha counts "
            "collisions which the trigger misses, because T(m) lacks them. Fit the pileup with "
            "--pileup auto, or restore them with --glauber or --trigger-efficiency."
        )
    if comb := comb_note(split.recorded):
        yield comb  # It spoils any fit, so the advice on a poor one would mislead.
    elif unfolding.fit:
        yield from _fit_notes(unfolding.fit, options, deficit)
    elif options.alpha and not split.recorded.normalised:
        yield from _alpha_notes(split)


def lost_notes(split: Split, *, in_model: bool) -> Iterator[str]:
    """`in_model` says that the pileup is made of the recorded collisions."""
    spectrum = split.recorded.spectrum
    noise = _NEGATIVE * np.sqrt(spectrum.variances) * (not split.recorded.normalised)
    peak = (spectrum.events - noise)[: split.edge + 1].max()
    risen = int(np.argmax(spectrum.events + noise >= _RISEN * peak))
    if risen <= _NATURAL_RISE * split.edge:
        return
    state = "rises" if spectrum.events[:risen].any() else "is empty"
    effect = "The percentages count the recorded collisions, not the cross section"
    if in_model:
        effect += ", and T(m) lacks collisions that still pile up, which biases the correction"
    yield (
        f"Low multiplicities are lost: the distribution {state} below multiplicity {risen}, as "
        f"behind a trigger or a cut. {effect}. Restore them with --glauber"
        + (" or --trigger-efficiency." if in_model else ".")
    )


def _fit_notes(fit: Fit, options: PileupOptions, deficit: float) -> Iterator[str]:
    deviance, freedom, _ = fit.goodness
    untried = ["--survival auto"] * (options.survival == 1)
    untried += ["--collisions poisson"] * (options.collisions == PAIRS)
    advice = f"Try --pileup auto{', or ' * bool(untried)}{' and '.join(untried)}."
    subject = "the pileup model does not describe"
    if options.pileup:
        subject = "no pileup model here describes"
        advice = "Samples at two interaction rates need no model: see `extrapolate`."
    if fit.is_poor:
        yield (
            f"Poor fit: {subject} the tail from multiplicity {fit.tail.end} on (deviance "
            f"{deviance:.0f} for {freedom} degrees of freedom). Alpha is less certain than its "
            f"statistical error. {advice}"
        )
    elif fit.has_shoulder:
        yield (
            f"Poor fit: the distribution has a shoulder below multiplicity {fit.tail.end}, "
            "which the fit took for single collisions. If it is pileup, alpha is too low; set "
            f"--tail-start at its beginning. {advice}"
        )
    elif not options.pileup and (gain := fit.thinning[1]) > 1 and gain + deficit**2 > _THINNED:
        yield (
            "Poor fit: the tail falls more steeply than whole collisions make it, as with a "
            f"survival near {fit.thinning[0]:.2f}. Alpha is then too low, and the corrected "
            f"cumulants can be many errors off. {advice}"
        )
    if options.survival == "auto" and not options.pileup and "survival" not in fit.parameters:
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
