"""Systematic errors: the largest shift under each source's variations, added in quadrature."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hep_pileup._errors import UsageError
from hep_pileup._fill.sample import variation
from hep_pileup._fill.tally import Tally
from hep_pileup._options import as_list, number, whole
from hep_pileup._result.analysis import Analysis
from hep_pileup._result.class_options import ClassOptions
from hep_pileup._result.observables import Observables
from hep_pileup._result.unfolding import Unfolding
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Variations:
    """How far to vary each setting. None stands for the default."""

    alpha: float | None
    start: int | None
    max_mult: int | None
    efficiency: float | None
    cuts: list[list[str]]

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "Variations | None":
        """Check the keywords of `correct`. Return None if no systematics are wanted."""

        def optional(key: str, check: Any, *limits: float) -> Any:
            value = given[f"{key}_variation"]
            option = f"--{key.replace('_', '-')}-variation"
            return None if value is None else check(value, option, *limits)

        groups = as_list(given["cut_variations"])
        found = cls(
            optional("alpha", number, 0, 1),
            optional("start", whole),
            optional("max_mult", whole),
            optional("efficiency", number, 0, 1),
            [[n.strip() for n in (g.split(",") if isinstance(g, str) else g)] for g in groups],
        )
        if not given["systematics"] and found != cls(None, None, None, None, []):
            raise UsageError(
                "The options that end in -variation or -variations need --systematics."
            )
        return found if given["systematics"] else None


def systematics(
    wanted: Variations,
    analysis: Analysis,
    nominal: Floats,
    tallies: tuple[Tally, Tally],
    observables: Observables,
    class_options: ClassOptions,
) -> tuple[dict[str, Floats], dict[str, list[Any]]]:
    """Return the columns by suffix (``sys``, ``sys_alpha``, ...), and the settings tried.

    `tallies` are the tally analysed and the one that holds the cut variations.
    """
    unfolding, classes, (tally, parent) = analysis.unfolding, analysis.classes, tallies
    alpha, fit, start = unfolding.alpha, unfolding.fit, unfolding.options.start
    top, last = int(classes.high[0]), len(unfolding.singles) - 1
    tried: dict[str, list[Any]] = {}
    shifted: dict[str, list[Floats]] = {}

    def again(tally: Tally = tally, unfolding: Unfolding = unfolding, **changes: Any) -> Floats:
        changes.setdefault("classes", classes)
        per_bin = class_options.per_bin
        return Analysis(tally, observables, unfolding, per_bin=per_bin, **changes).corrected()

    # The statistical error of a fitted alpha is already part of the statistical errors.
    by = alpha * wanted.alpha if wanted.alpha is not None else fit.drift if fit else 0.1 * alpha
    tried["alpha"] = [max(alpha - by, 0), min(alpha + by, (1 + alpha) / 2)]
    shifted["alpha"] = [analysis.corrected(unfolding.with_alpha(a)) for a in tried["alpha"]]

    step = max(start // 2, round(0.04 * top), 1) if wanted.start is None else wanted.start
    tried["start"] = [max(start - step, 0), min(start + step, last)]
    shifted["start"] = [analysis.corrected(start=other) for other in tried["start"]]

    step = max(round(0.02 * top), 1) if wanted.max_mult is None else wanted.max_mult
    tried["max_mult"] = [max(top - step, min(int(classes.low[0]), top)), min(top + step, last)]
    if class_options.percent and class_options.percent[0] > 0:
        tried["max_mult"] = [top]  # No class reaches the top.
    shifted["max_mult"] = [again(classes=classes.with_top(other)) for other in tried["max_mult"]]

    if wanted.efficiency is not None:
        if not observables.corrected(tally):
            raise UsageError(
                "--efficiency-variation needs an --efficiency or a --track-efficiency."
            )
        tried["efficiency"] = [1 - wanted.efficiency, 1 + wanted.efficiency]
        shifted["efficiency"] = [again(efficiency_factor=f) for f in tried["efficiency"]]

    for group in wanted.cuts:
        source = "cut_" + "_".join(group).replace("-", "_").replace(".", "_")
        tried[source], shifted[source] = group, []
        for name in group:
            varied = variation(parent, name)
            other = Unfolding(varied, unfolding.options)
            # The classes stay as they are, unless the multiplicity itself has changed.
            same = np.array_equal(other.recorded.events, unfolding.recorded.events)
            ranges = classes if same or class_options.edges else class_options.classes(other)
            values = again(varied, other, classes=ranges)
            bins = np.pad(
                values[: len(other.singles)], ((0, last + 1), (0, 0)), constant_values=np.nan
            )
            shifted[source].append(np.concatenate([bins[: last + 1], values[len(other.singles) :]]))

    columns = {
        f"sys_{name}": np.abs(np.array(s) - nominal).max(axis=0) for name, s in shifted.items()
    }
    total = np.sqrt(sum(column**2 for column in columns.values()))
    slope = (analysis.corrected(unfolding.with_alpha(alpha + 1e-6)) - nominal) / 1e-6
    return {"sys": total, **columns, "slope_alpha": slope}, tried
