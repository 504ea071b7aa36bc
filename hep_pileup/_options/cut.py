"""The options for a sample that was stored after a cut against pileup."""

from typing import TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import as_list, comma_separated, optional
from hep_pileup._options.fill import Formula, formula
from hep_pileup._options.inputs import Axes
from hep_pileup._options.record import Context, Options, option


def _axes(given: object, context: Context) -> tuple[str, ...]:
    if len(axes := comma_separated(given)) < 2:
        raise UsageError("--uncut-axes needs the axes of both multiplicities, such as y,x.")
    return axes


class CutOptions(Options):
    band_cut: Formula | None = option(
        "EXPR",
        "the cut against pileup that the sample has passed, in the names mult and fast_mult",
        optional(formula),
    )
    uncut: list[object] = option(
        "INPUT",
        "the same runs before that cut: a filled file, or FILE:HIST; repeat for several",
        lambda given, context: as_list(given),
        many=True,
    )
    uncut_axes: tuple[str, ...] | None = option(
        "AXIS,AXIS,[NAME=]AXIS",
        "their axes: the multiplicity, the fast one, and any counts (default: x,y,z)",
        optional(_axes),
    )

    def check_together(self) -> None:
        if self.uncut_axes and not self.uncut:
            raise UsageError("--uncut-axes belongs to --uncut.")


class UncutKeywords(TypedDict, total=False):
    uncut: object
    uncut_axes: Axes
