"""What a user should know before trusting a model's single collisions."""

import math
from collections.abc import Iterator

import numpy as np

from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._analysis.pileup.model.plane import Banded
from hep_pileup._analysis.pileup.singles import SIGNIFICANT, Singles, lost_notes
from hep_pileup._analysis.sums.comb import comb_note
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._errors import Note
from hep_pileup._math.pileup.fit.events import EVENTS_FOR_TEST, EventFit, goodness
from hep_pileup._options.pileup import PAIRS

# Thinning steepens the tail and lowers its counts. Chance makes the squares of the two signs of it
# add up to this once in 400 times.
_THINNED = 10
# An intact tail holds at least this share of the pileup events. It takes so many to see that.
_TAIL_SHARE, _ENOUGH_PILEUP = 0.002, 2000
# More of the events on the other side of the band than this are a fault of the data or the band.
_MANY_STRAYS = 0.05
_WAYS_OUT = (
    "Samples at two interaction rates need no model: see `extrapolate`. Or give a simulation of "
    "the detector as --model."
)


def model_notes(outcome: Outcome) -> Iterator[Note]:
    singles, solved, options = outcome.singles, outcome.solved, outcome.solved.options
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
    elif solved.fit and not solved.banded:
        yield from _fit_notes(outcome, solved.fit)
    elif options.alpha and not singles.recorded.normalised:
        yield from _alpha_notes(singles)
    if solved.banded:
        yield from plane_notes(outcome, solved.banded)
    elif "counts in the tail" in outcome.failed:
        yield Note(
            f"The counts in the tail contradict the pileup model: {_mismatch(outcome)}. "
            f"{_consequence(outcome)} {_advice(outcome)}"
        )
    yield from _survival_notes(outcome)


def _consequence(outcome: Outcome) -> str:
    if (misfit := outcome.errors.misfit) <= 1:
        return "The corrected cumulants can be many errors off."
    if not outcome.counts:
        return f"That leaves the pileup among central events uncertain by {10 * misfit:.0f}% or so."
    return (
        f"That can move the most central cumulants by {misfit:.2g} times their other errors. The "
        "errors have been widened by that much, but it is only an estimate."
    )


def plane_notes(outcome: Outcome, banded: Banded) -> Iterator[Note]:
    if outcome.failed:
        failed = (f"the {name} ({outcome.errors.check.tests[name]})" for name in outcome.failed)
        yield Note(
            f"The two multiplicities contradict the pileup model in {' and '.join(failed)}. "
            f"{_consequence(outcome)} The report shows where. Check that the two are not swapped. "
            "If the detector changed between runs, correct periods apart and `combine` them. "
            "`extrapolate` needs no model."
        )
    band, strays = banded.band, banded.stray_events
    # Noise gives far more strays than a real detector has events beyond the band, but not so many.
    beyond = max(band.events[~band.inside].sum() - 2 * band.weight, 0)
    if strays > 20 * band.weight + 100 * beyond:
        yield Note(
            f"{strays:.10g} events have far too high a fast multiplicity, and next to none too low "
            "a one. The two multiplicities may be swapped: --mult is that of the slow detector, "
            "which sees late pileup, and --fast-mult or --fast-axis that of the fast one. If they "
            "are right, those events are noise, and were left out."
        )
    elif (share := strays / (strays + band.events.sum())) > _MANY_STRAYS:
        yield Note(
            f"{share:.0%} of the events lie on the other side of the band, and were left out. "
            "Those of their kind that lie within the band could not be. Look for bad runs."
        )


def _fit_notes(outcome: Outcome, fit: EventFit) -> Iterator[Note]:
    options, end = outcome.solved.options, fit.region.end
    untried = ["--survival auto"] * (options.survival == 1)
    untried += ["--collisions poisson"] * (options.collisions == PAIRS)
    advice = f"Try --pileup auto{', or ' * bool(untried)}{' and '.join(untried)}."
    subject = "the pileup model does not describe"
    effect = "Alpha is less certain than its statistical error."
    if options.pileup:
        subject, effect = "no pileup model here describes", _consequence(outcome)
        advice = "Samples at two interaction rates need no model: see `extrapolate`."
    if "events in the tail" in outcome.failed:
        deviance, freedom = goodness(fit.fit)
        yield Note(
            f"Poor fit: {subject} the tail from multiplicity {end} on (deviance {deviance:.0f} "
            f"for {freedom} degrees of freedom). {effect} {advice}"
        )
    elif _has_shoulder(outcome.singles, end):
        yield Note(
            f"Poor fit: the distribution has a shoulder below multiplicity {end}, which the fit "
            "took for single collisions. If it is pileup, alpha is too low; set --tail-start at "
            f"its beginning. {advice}"
        )
    elif options.survival == 1 and not options.pileup and (survival := _thinned(outcome, fit)):
        yield Note(
            "Poor fit: the tail falls more steeply than whole collisions make it, as with a "
            f"survival near {survival:.2f}. Alpha is then too low, and the corrected cumulants "
            f"can be many errors off. {advice}"
        )
    if options.survival == "auto" and not options.pileup and not fit.choice.chosen:
        yield Note("The tail has too few events to fit the survival, so it stays at 1.")


def _thinned(outcome: Outcome, fit: EventFit) -> float | None:
    """The survival that the tail prefers, if its shape and its particles together call for one."""
    if fit.region.tail_events < EVENTS_FOR_TEST:
        return None
    other = fit.with_feature("survival")
    gain = fit.fit.deviance - other.deviance
    deficit = 0 if outcome.failed else min([0, *outcome.mean_pulls.values()])
    return other.model.survival if gain > 1 and gain + deficit**2 > _THINNED else None


def _has_shoulder(singles: Singles, end: int) -> bool:
    """Whether the single collisions fall more slowly again after their knee, as pileup does."""
    spectrum = singles.recorded.spectrum
    weight = spectrum.weight_above(end)
    left = np.minimum.accumulate(tail_sums(singles.events[:end])) / weight
    noise = np.sqrt((spectrum.above[: len(left)] / weight).clip(1))
    clear = np.flatnonzero(left > SIGNIFICANT * noise)
    # Far above that noise, the steps in which they fall by a factor of e are good to 10%.
    lowest, highest = max(300, 6 * left[clear].min(initial=np.inf)), 0.02 * spectrum.total / weight
    if not lowest < highest:
        return False
    levels = np.arange(math.log(highest), math.log(lowest), -1)
    widths = np.diff(np.interp(-levels, -np.log(left[clear]), clear))
    return bool((widths > 1.4 * np.minimum.accumulate(widths)).any())


def _survival_notes(outcome: Outcome) -> Iterator[Note]:
    solved = outcome.solved
    for index, (count, value) in enumerate(zip(outcome.counts, outcome.survivals, strict=True)):
        fitted = index in outcome.errors.fit.own
        if fitted and abs(value - 0.5) - 0.5 > 3 * (error := outcome.survival_error(index)) + 1e-9:
            yield Note(
                f"The fitted count survival of {count.name}, {value:.4g} +- {error:.2g}, lies "
                "outside 0 to 1, so no pileup model here describes the tail. The corrected "
                f"cumulants can be many errors off. {_WAYS_OUT}"
            )
        if count.wanted and not fitted and not solved.banded:
            yield Note(
                f"The tail has too few events or particles to fit the count survival of "
                f"{count.name}, so it stays at {value:.4g}."
            )
        options = solved.options
        if (
            count.net
            and options.pileup
            and outcome.singles.alpha > 0
            and not options.count_survival
        ):
            yield Note(
                f"The count {count.name} is a net number, so its count survival cannot be fitted, "
                "and the errors do not allow for one below 1. Fill both species (--count p=... "
                '--count pbar=...), and pass --observable "p - pbar".'
            )


def _mismatch(outcome: Outcome) -> str:
    check = outcome.errors.check
    if (index := outcome.wrong_mean) is not None:
        found = check.cumulants[index]
        digits = max(1 - math.floor(math.log10(found.excess_err)), 0)
        observed, error, predicted = (
            f"{x:.{digits}f}" for x in (found.mean + found.excess, found.excess_err, found.mean)
        )
        return (
            f"from multiplicity {found.start} on, the mean of {outcome.counts[index].name} is "
            f"{observed} +- {error} where the model predicts {predicted}, "
            f"{abs(outcome.mean_pulls[index]):.1f} errors away"
        )
    pulls = {
        (index, order): float(abs(pull).max())
        for index, each in check.cumulants.items()
        for order, pull in enumerate(((each.observed - each.predicted) / each.errors).T, 1)
    }
    index, order = max(pulls, key=lambda key: pulls[key])
    chi2, freedom = check.tests["counts in the tail"]
    return (
        f"from multiplicity {check.cumulants[index].start} on, chi2 is {chi2:.0f} for {freedom} "
        f"degrees of freedom, and C{order} of {outcome.counts[index].name} is up to "
        f"{pulls[index, order]:.1f} errors off"
    )


def _advice(outcome: Outcome) -> str:
    options = outcome.solved.options
    if options.model:
        return "--model takes the counts of both collisions to add up. Try --pileup auto."
    if any(count.net for count in outcome.counts):
        return (
            "Fill both species (--count p=... --count pbar=...) and use --pileup auto. If the "
            "further collisions add no particles at all, --count-survival 0 does for a net number."
        )
    if options.pileup:
        return f"No pileup model here describes the tail. {_WAYS_OUT}"
    if outcome.errors.fit.own:
        return "Try --pileup auto."
    return "Try --pileup auto, or --count-survival auto."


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
        # Where more than 1% of the pileup lies, alpha rather than the shape of the tail sets T(m).
        verdict = (
            "is too large for these data, and over-corrects the central classes"
            if expected[worst] > 0.01 * pileup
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
