"""The correction for volume fluctuations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hep_pileup._analysis.alternatives import Alternatives
from hep_pileup._analysis.centrality.glauber import GlauberCentrality
from hep_pileup._analysis.corrections.protocol import Adjust, Correction
from hep_pileup._analysis.pileup.method import Method
from hep_pileup._analysis.pileup.singles import Singles
from hep_pileup._data.spectrum import tail_sums
from hep_pileup._errors import DataError, Note
from hep_pileup._math.centrality.classes import Classes
from hep_pileup._math.centrality.volume import at_fixed_volume, volume_cumulants
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.pileup.convolution import resized
from hep_pileup._options.analysis import AnalysisOptions
from hep_pileup._options.centrality import VolumeModel
from hep_pileup._types import Floats

if TYPE_CHECKING:
    from hep_pileup._math.centrality.glauber_fit import GlauberFit

_ASSUMPTIONS = (
    "The volume correction assumes that the participants emit independently and alike, that N "
    "depends on the multiplicity only through their number, and that {} gives that number's "
    "distribution at each multiplicity. It is model-dependent, and fails in UrQMD "
    "(arXiv:1901.03639)."
)
# A model may lack bins that hold up to this share of a class, as it does in the far tail.
_UNCOVERED = 0.01
_REPLICAS = 30
# A model describes other data if this share of its events lies above a multiplicity that differs
# from the data's by more than the second share.
_KNEE_SHARE, _KNEE_TOLERANCE = 0.01, 0.15


@dataclass(frozen=True)
class VolumeCorrection:
    """Implements `Correction`. ``joint[m, Npart]`` comes from `glauber`, or from a histogram.

    It holds numbers of events if it is `counted`, and otherwise exact weights.
    """

    source: str
    joint: Floats
    counted: bool
    glauber: GlauberCentrality | None = None
    prefix: str = "vfc_"

    def adjust(self, series: Basis, singles: Singles, classes: Classes) -> Adjust:
        return partial(
            at_fixed_volume, series, volume=self._cumulants(singles, classes, series.order)
        )

    def variations(self) -> Mapping[str, Alternatives[Correction]]:
        if glauber := self.glauber:

            def under(fit: "GlauberFit") -> Correction:
                return replace(self, joint=glauber.joint(fit))

            sources = glauber.variations.items()
            return {f"glauber_{name}": fits.each(under) for name, fits in sources}
        if not self.counted:
            return {}
        rng = np.random.default_rng(0)
        drawn = (rng.poisson(self.joint).astype(float) for _ in range(_REPLICAS))
        return {"volume_statistics": Alternatives([], [replace(self, joint=d) for d in drawn])}

    def meta(self, singles: Singles, classes: Classes) -> Mapping[str, object]:
        _, mean, variance = self._cumulants(singles, classes, 2).T
        assumptions = _ASSUMPTIONS.format(self.source)
        described = {"source": self.source, "assumptions": assumptions}
        return {"volume": described | {"npart_mean": mean, "npart_variance": variance}}

    def notes(self, method: Method, classes: Classes) -> Iterator[Note]:
        """Compare the ends of model and data. A model that lacks part of a class is refused."""
        if self.glauber:
            return
        singles = method.singles
        model, data = self._rows(singles).sum(axis=1), singles.events.clip(0)
        for part in classes.slices():
            lacking = part.start + np.flatnonzero((model[part] == 0) & (data[part] > 0))
            if data[lacking].sum() > _UNCOVERED * data[part].sum():
                raise DataError(
                    f"--volume: {self.source} does not cover the class from multiplicity "
                    f"{part.start} to {part.stop - 1}: it has no events at {lacking[0]}. It needs "
                    "the multiplicity on x and Npart on y. Simulate more events or a wider range, "
                    "narrow the classes with --max-mult or --centrality, or use --volume glauber."
                )
        lowest = int(classes.low[-1])
        ours, theirs = _knee(data, lowest), _knee(self.joint.sum(axis=1), lowest)
        if abs(theirs - ours) > max(_KNEE_TOLERANCE * ours, 2):
            yield Note(
                f"--volume: the multiplicity of {self.source} ends near {theirs}, and that of the "
                f"data near {ours}, so its Npart does not belong to these classes. It needs the "
                "multiplicity as the detector sees it on x, and Npart on y."
            )

    def _rows(self, singles: Singles) -> Floats:
        return resized(self.joint, singles.recorded.bins)

    def _cumulants(self, singles: Singles, classes: Classes, order: int) -> Floats:
        joint = self._rows(singles)
        events = joint.sum(axis=1) if self.counted else np.full(len(joint), np.inf)
        return volume_cumulants(joint, singles.events, events, classes, order)


def _knee(events: Floats, lowest: int) -> int:
    above = tail_sums(events[lowest:])
    return lowest + int(np.count_nonzero(above > _KNEE_SHARE * above.max(initial=0)))


def volume_correction(
    options: AnalysisOptions, glauber: GlauberCentrality | None
) -> Correction | None:
    model = options.classes.volume
    if isinstance(model, VolumeModel):
        if np.isnan(model.events).any():
            raise DataError(f"--volume: {model.label} holds NaN.")
        return VolumeCorrection(model.label, model.events, counted=not (model.events % 1).any())
    if model is None or glauber is None:
        return None
    joint = glauber.joint(glauber.fit)
    return VolumeCorrection("the Glauber fit", joint, counted=False, glauber=glauber)
