"""Give each count's pure events to the fit, with what the options say of its survival."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._analysis.pileup.model.multiplicity import SolvedModel
from hep_pileup._analysis.pileup.model.plane import Banded
from hep_pileup._analysis.sums.moments import efficiencies, sum_moments
from hep_pileup._analysis.sums.observables import Observables, is_net, need_plain
from hep_pileup._analysis.sums.recorded import Recorded
from hep_pileup._data.tally import Tally
from hep_pileup._math.moments.sums import with_errors_of_means
from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._math.pileup.fit.comparison import EVENTS_FOR_ORDER, Counted
from hep_pileup._math.pileup.fit.counts import CountData, PileupFit, fit_counts
from hep_pileup._math.pileup.fit.region import Region
from hep_pileup._options.by_count import by_count


@dataclass(frozen=True)
class Count:
    """One count of the observables, and whether the user `wanted` its survival fitted."""

    name: str
    net: bool
    wanted: bool


def complete(solved: SolvedModel, observables: Observables) -> tuple[list[Count], PileupFit]:
    """The counts in use, and the model with their survivals."""
    data: list[list[CountData]] = [[] for _ in observables.used]
    for own, index in zip(data, observables.used, strict=True):
        if solved.region and solved.banded:
            own.append(in_plane(solved.banded, solved.recorded, observables, index, solved.region))
        elif solved.region and (tail := _in_tail(solved, observables, index, solved.region)):
            own.append(tail)
    return fit_survivals(solved, solved.tally, observables, data)


def fit_survivals(
    solved: SolvedModel, tally: Tally, observables: Observables, data: list[list[CountData]]
) -> tuple[list[Count], PileupFit]:
    """The same for the counts of `tally`, from the `data` on each."""
    options, model = solved.options, solved.model
    given = by_count(options.count_survival, "--count-survival", tally.names)
    names = [tally.names[index] for index in observables.used]
    counts = [Count(name, is_net(tally, name), given.get(name) == "auto") for name in names]
    in_time, late = [math.nan] * len(counts), dict[int, float]()
    for index, count in enumerate(counts):
        value = given.get(count.name)
        if solved.banded:
            if value not in (0, 1):
                need_plain(tally, count.name, "the loss of a late collision's particles")
            late |= {index: value} if isinstance(value, float) else {}
            value = None
        if count.net and value is None and options.pileup and options.survival in (1, "auto"):
            value = 1.0  # Nothing else can be undone in a net number.
        if value not in (0, 1) and (value is not None or options.survival != 1):
            need_plain(tally, count.name, "--survival" if value is None else "--count-survival")
        in_time[index] = value if isinstance(value, float) else math.nan

    if options.thins and isinstance(model, Collisions):
        model = replace(model, count_survival=tuple(in_time))
    fit = fit_counts(
        model,
        solved.fit,
        data,
        wanted=frozenset(i for i, count in enumerate(counts) if count.wanted and not solved.banded),
        open_counts=frozenset(i for i, q in enumerate(in_time) if options.pileup and math.isnan(q)),
        late_survival=late,
    )
    return counts, fit


def _in_tail(
    solved: SolvedModel, observables: Observables, index: int, region: Region
) -> CountData | None:
    tally, recorded, highest = solved.tally, solved.recorded, len(EVENTS_FOR_ORDER)
    alone = replace(
        observables,
        texts=(tally.names[index],),
        combination=np.eye(len(tally.names))[:, [index]],
        reference=None,
        order=min(highest, tally.sums.order if tally.sums else highest),
    )
    summed = sum_moments(tally, alone, recorded, separate=False)
    moments = summed.sums
    if moments.error_order < 1:
        if tally.sums and tally.sums.corrected:
            return None  # Its moments do not say how much an efficiency correction fluctuates.
        moments = with_errors_of_means(moments)
    removal = solved.removal_of(solved.model, moments.basis, moments.centre, moments.sums, None)
    # An error of the response moves the lower bins too, and with them the prediction.
    varied, shifts = summed.under_responses(), np.zeros((0, *moments.sums.shape))
    if len(varied) > 1:
        singles = removal.of_replicas(varied, np.full(len(varied), removal.overflow))
        shifts = (singles[1:] - singles[0]) / recorded.boost[:, None]
    sums, covariance, centre, shifts = (
        resized(each[region.end :], len(region.patches))
        for each in (moments.sums, moments.covariance, moments.centre[:, 0], shifts.swapaxes(0, 1))
    )
    counted, solution = Counted(sums, covariance, centre, shifts.swapaxes(0, 1)), removal.solution
    return CountData(
        region, counted, moments.error_order, solution.measured, solution.total, solution.start
    )


def in_plane(
    banded: Banded, recorded: Recorded, observables: Observables, index: int, region: Region
) -> CountData:
    efficiency = efficiencies(banded.grid.tally, observables, recorded, 1)
    labels = banded.on_grid(region.patches.labels(banded.band.bins), -1)
    plane, counted = banded.grid.of_count(
        index, efficiency, observables.responses, labels, len(region.patches)
    )
    return CountData(region, counted, plane.shape[-1] - 1, banded.trimmed(plane))
