"""A pileup model's part of a result: its columns, and its entries of `meta`."""

import math
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from hep_pileup._analysis.pileup.method import Description, pileup_meta
from hep_pileup._analysis.pileup.model.notes import model_notes
from hep_pileup._analysis.pileup.model.outcome import Outcome
from hep_pileup._analysis.pileup.model.plane import Banded
from hep_pileup._math.chance import Agreement, chi2_p_value
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.fit.events import EventFit, goodness
from hep_pileup._math.pileup.fit.region import column_width
from hep_pileup._math.pileup.fit.selection import Features
from hep_pileup._math.pileup.plane import DEAD_ROWS, LATE_SHARES, PlaneModel
from hep_pileup._options.pileup import PAIRS
from hep_pileup._types import Floats, Ints

# The picture of the plane has at most this many cells on each axis, and its residuals these strips.
_PIXELS, _STRIPS = 64, 20
_MATCHING = {"weak": "weak matching", "dead": "dead fast detector"}


def describe(outcome: Outcome) -> Description:
    solved, table = outcome.solved, outcome.singles.table()
    if fit := solved.fit:
        pairs = resized(fit.prediction.pairs(fit.model)[:, 0], solved.recorded.bins)
        # One multiplicity is fitted as it was before the trigger.
        table["fitted_pileup"] = pairs / solved.recorded.boost
        if banded := solved.banded:
            everywhere = replace(banded.band.patches, bottom=np.zeros(len(pairs), np.int64))
            late = solved.separated.within(everywhere).late(solved.separated.model)
            table["fitted_pileup"] = pairs + late[:, 0]
    return Description(table, model_meta(outcome), list(model_notes(outcome)))


def model_meta(outcome: Outcome) -> dict[str, object]:
    solved, model = outcome.solved, outcome.model
    meta = pileup_meta(outcome.singles.alpha, 0.0)
    if isinstance(model, Collisions):
        meta |= {"survival": model.survival, "whole": model.whole}
    if solved.fit:
        meta |= _of_fit(outcome, solved.fit)
    if outcome.counts:
        names = [count.name for count in outcome.counts]
        errors = [outcome.survival_error(index) for index in range(len(names))]
        meta["count_survival"] = dict(zip(names, outcome.survivals, strict=True))
        meta["count_survival_err"] = dict(zip(names, errors, strict=True))
    if outcome.counts or solved.banded:
        meta["check"] = _of_check(outcome)
    if solved.banded and solved.fit and isinstance(model, PlaneModel):
        meta |= _of_plane(outcome, solved.fit, solved.banded, model)
    return meta


def model_name(features: Features, model: Collisions) -> str:
    arrival = "Poisson arrival" if model.arrival == "poisson" else "several collisions"
    kind = "whole" if model.survival == 1 else "thinned"
    if "survival" in features:
        kind = "whole or else thinned" if "whole" in features else "thinned"
    if "crowding" in features:
        kind = "crowded" if kind == "whole" else f"{kind} and crowded"
    matching = [name for feature, name in _MATCHING.items() if feature in features]
    return ", ".join(["two collisions" if model.arrival == PAIRS else arrival, kind, *matching])


def _of_fit(outcome: Outcome, fit: EventFit) -> dict[str, object]:
    choice, meta = fit.choice, dict[str, object]()
    if "crowding" in choice.chosen:
        meta |= {"crowding": fit.model.crowding, "crowding_mult": fit.model.knee}
    for name in ("alpha", *(choice.chosen & {"survival", "whole", "crowding"})):
        meta[f"{name}_err"] = outcome.error(attrgetter(name))
    meta["alpha_sys"] = math.hypot(fit.drift, outcome.errors.of_choice(attrgetter("alpha")))
    meta["alpha_upper_limit"] = fit.upper_limit
    test = goodness(fit.fit)
    meta["fit"] = {
        "tail_start": fit.region.end,
        "tail_events": fit.region.tail_events,
        **_deviance(test),
        "p_value": chi2_p_value(*test) if test.freedom else math.nan,
    }
    if outcome.errors.chosen:
        models = [
            {
                "name": model_name(features, each.model),
                **{
                    key: getattr(each.model, key)
                    for key in ("alpha", "survival", "whole", "crowding")
                },
                **_deviance(goodness(each)),
                "allowed": choice.allows(features),
            }
            for features, each in choice.fits.items()
        ]
        meta["choice"] = {"chosen": model_name(choice.chosen, fit.model), "models": models}
        meta["misfit"] = outcome.errors.misfit
    return meta


def _deviance(test: Agreement) -> dict[str, object]:
    return {"deviance": test.chi2 if test.freedom else math.nan, "dof": test.freedom}


def _of_check(outcome: Outcome) -> dict[str, object] | None:
    """With one multiplicity it is that of the counts alone, and None if they say nothing."""
    check, region, banded = outcome.errors.check, outcome.solved.region, outcome.solved.banded
    names = [name for name in check.tests if banded or name.startswith("counts")]
    if not (region and (names or banded)):
        return None
    tests = [check.tests[name] for name in names]
    overall = Agreement(sum(test.chi2 for test in tests), sum(test.freedom for test in tests))
    first = next(iter(check.cumulants.values()), None)
    return overall.meta() | {
        "passed": not set(names) & set(outcome.failed),
        "tail_start": first.start if first else region.end,
        "tail_events": first.events if first else region.tail_events,
        "counts": {
            outcome.counts[index].name: {
                **{key: getattr(each, key) for key in ("mult", "observed", "predicted", "errors")},
                "mean_pull": outcome.mean_pulls.get(index),
            }
            for index, each in check.cumulants.items()
        },
    }


def _of_plane(
    outcome: Outcome, fit: EventFit, banded: Banded, model: PlaneModel
) -> dict[str, object]:
    """Here the errors include those of the model, on which most of these shares rest."""
    band, meta = banded.band, dict[str, object]()
    shares: dict[str, Callable[[Any], float]] = {
        "alpha": lambda model: model.alpha_in_time + model.alpha_late,
        "alpha_in_time": attrgetter("alpha_in_time"),
        "alpha_late": attrgetter("alpha_late"),
        "weakly_matched": lambda model: banded.weak_events(model).sum() / band.events.sum(),
        "accidental_match": attrgetter("accidental"),
    }
    found = {name: share(model) for name, share in shares.items()}
    errors = {
        name: math.hypot(outcome.error(share), outcome.errors.of_choice(share))
        for name, share in shares.items()
    }
    meta |= found | {f"{name}_err": error for name, error in errors.items()}
    meta["alpha_sys"] = fit.drift
    meta["alpha_upper_limit"] = found["alpha"] + 2 * (
        errors["alpha_in_time"] + errors["alpha_late"]
    )
    tests, overflow = outcome.errors.check.tests, banded.grid.tally.cells.overflow
    fitted = fit.model
    assert isinstance(fitted, PlaneModel)
    meta["band"] = {
        "tail_start": fit.region.end,
        "late_edge": band.edge,
        "stray_edge": band.strays,
        "pure_events": band.events[banded.usable(fitted) & ~band.inside].sum(),
        "dead_events": banded.weak_events(model)[:DEAD_ROWS].sum(),
        "stray_events": banded.stray_events,
        "overflow_events": overflow.weight if overflow else 0.0,
        "late_survival": model.late_rates @ LATE_SHARES / (model.late_rates.sum() or np.nan),
        "tests": {n: t.meta() | {"passed": n not in outcome.failed} for n, t in tests.items()},
        "picture": _picture(fit, banded, model),
    }
    return meta


def coarse(plane: Floats) -> Floats:
    """The sums in the cells of the picture."""
    mult, rows = map(_pixels, plane.shape)
    return np.add.reduceat(np.add.reduceat(plane, mult), rows, axis=1)


def _pixels(size: int) -> Ints:
    return np.arange(0, size, -(-size // _PIXELS))


def _picture(fit: EventFit, banded: Banded, model: PlaneModel) -> dict[str, object]:
    """A coarse plane for the report, and the residuals in strips of t and steps above the edge."""
    band, region = banded.band, fit.region
    mult, rows = map(_pixels, band.events.shape)
    events = coarse(banded.grid.events[0][:, : len(band.ends)])

    patches, beyond, width = region.patches, region.beyond, column_width(band)
    bottoms, strip = np.unique(patches.bottom[beyond], return_inverse=True)
    joined = -(-len(bottoms) // _STRIPS) or 1
    above = patches.middle[beyond] - band.ends[patches.top[beyond] - 1]
    cells = strip // joined, (above // width).astype(int)
    observed, expected = np.zeros((2, *(index.max(initial=0) + 1 for index in cells)))
    np.add.at(observed, cells, region.events[beyond] / region.weight)
    np.add.at(expected, cells, fit.prediction(model)[beyond, 0] / region.weight)
    return {
        "fast": band.bounds[[*rows, -1]],
        "mult": np.append(mult, band.bins),
        "events": events.T,
        "strips": band.bounds[[*bottoms[::joined], patches.top[beyond].max(initial=1)]],
        "steps": 1 + width * np.arange(observed.shape[1]),
        "pulls": ((observed - expected) / np.sqrt(expected.clip(1))).round(2),
    }
