"""The correction for volume fluctuations, with a reference count as the measure of the volume."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hep_pileup._analysis.alternatives import Alternatives
from hep_pileup._analysis.centrality.glauber import GlauberCentrality
from hep_pileup._analysis.corrections.protocol import Adjust, Correction
from hep_pileup._analysis.pileup.method import Method
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._errors import Note
from hep_pileup._math.centrality.cbwc import Averager
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.centrality.volume import at_fixed_volume
from hep_pileup._math.moments.series import Basis, basis
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._types import Floats

_ASSUMPTIONS = (
    "The volume correction assumes that the sources emit independently and alike, and that the "
    "count {} is Poisson at a fixed volume and multiplicity. Correlations within that count, or "
    "particles that it shares with the multiplicity, bias it."
)
# The check fails beyond this many standard deviations of so many replicas, if the mismatch is also
# this share of C2.
_SIGNIFICANT, _REPLICAS, _MATTERS = 5, 32, 0.02


@dataclass(frozen=True)
class ReferenceCorrection:
    """Implements `Correction`. The count `name` is the last variable of the series."""

    name: str
    prefix: str = "vfc_"

    def adjust(self, series: Basis, singles: Singles, classes: Classes) -> Adjust:
        return partial(_at_fixed_reference, series)

    def variations(self) -> Mapping[str, Alternatives[Correction]]:
        return {}

    def meta(self, singles: Singles, classes: Classes) -> Mapping[str, object]:
        assumptions = _ASSUMPTIONS.format(self.name)
        return {"volume": {"source": f"the count {self.name}", "assumptions": assumptions}}

    def notes(self, method: Method, classes: Classes) -> Iterator[Note]:
        """The volume also shows in the covariance of N and the reference. The two must agree."""
        moments, singles = method.moments, method.singles
        if moments.sums.error_order < 2 or singles.recorded.normalised:
            return
        drawn = method.draw(np.random.default_rng(0), _REPLICAS).corrected
        sums = moments.of_observables(np.concatenate([method.nominal.corrected, drawn]))
        series = moments.series.up_to(2)
        average = Averager(classes, singles.events, singles.recorded.entries)
        with np.errstate(all="ignore"):
            mismatch = _mismatch(series, average(series, moments.centre, sums[..., : series.size]))
        found, error = mismatch[0], mismatch[1:].std(axis=0)
        wrong = np.flatnonzero((np.abs(found) > _SIGNIFICANT * error) & (np.abs(found) > _MATTERS))
        if wrong.size:
            row = wrong[np.abs(found[wrong]).argmax()]
            yield Note(
                f"--volume-from: the fluctuations of {self.name} and its covariance with the "
                f"observable give different volumes in {wrong.size} of the classes. That is "
                f"{abs(found[row]):.0%} of C2 from multiplicity {classes.low[row]} to "
                f"{classes.high[row]}, and the vfc_ values can be off by as much. The reference "
                "must be Poisson at a fixed volume, and share no particles with the observable "
                "or the multiplicity."
            )


def _at_fixed_reference(series: Basis, cumulants: Floats) -> Floats:
    """The factorial cumulants of a Poisson count are those of its mean, and so of the volume."""
    own = basis(1, series.order)
    terms = [series.position[(0,) * (series.variables - 1) + power] for power in own.powers]
    volume = cumulants[..., terms] / own.factorials @ own.to_factorial() * own.factorials
    return at_fixed_volume(series, cumulants, volume)


def _mismatch(series: Basis, cumulants: Floats) -> Floats:
    """The volume's share of C2 by the reference's K2, less that by the covariance."""

    def of(first: int, reference: int) -> Floats:
        return cumulants[..., series.position[(first, *[0] * (series.variables - 2), reference)]]

    ratio = of(1, 0) / of(0, 1)
    return np.asarray(ratio * (ratio * (of(0, 2) - of(0, 1)) - of(1, 1)) / np.abs(of(2, 0)))


def reference_correction(
    options: AnalysisOptions, glauber: GlauberCentrality | None
) -> Correction | None:
    name = options.values.volume_from
    return None if name is None else ReferenceCorrection(name)
