"""From a tally's counts to the moment sums of the observables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hep_pileup._errors import DataError, UsageError, suggest
from hep_pileup._expression.parse import Call, Chain, Name, Node, Number, parse
from hep_pileup._fill.tally import Tally
from hep_pileup._moments import sums as moment_sums
from hep_pileup._moments.series import basis
from hep_pileup._options import as_list, named
from hep_pileup._result.pileup_options import efficiency_curve
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Observables:
    """One or two integer combinations of the counts, with the counts' efficiencies.

    ``combination[s, o]`` is the coefficient of count ``s`` in observable ``o``.
    """

    texts: list[str]
    combination: Floats
    efficiencies: dict[str, Any]
    order: int

    @classmethod
    def parse(
        cls, tally: Tally, observable: Any, efficiency: Any, order: int | None
    ) -> "Observables":
        texts, combination, efficiencies = check_observables(tally.names, observable, efficiency)
        for name in efficiencies:
            _need_plain(tally, name, "--efficiency")
            if name in tally.settings.get("track_efficiency", {}):
                raise UsageError(
                    f"--efficiency: {name!r} was corrected track by track when it was filled. A "
                    "second efficiency would correct it twice."
                )
        stored = tally.sums.order if tally.sums else None
        if order and stored and order > stored:
            raise DataError(
                f"{tally.label}: holds sums up to order {stored} only. Lower --order, or fill "
                "higher powers."
            )
        return cls(texts, combination, efficiencies, order or min(stored or 6, 6))

    def moments(
        self, tally: Tally, events: Floats, *, separate: bool, efficiency_factor: float = 1
    ) -> tuple[moment_sums.MomentSums, Floats]:
        """The moment sums, and the matrix that takes their variables to the observables.

        With `separate` each count stays a variable of its own, as thinning needs.
        `efficiency_factor` scales every efficiency, those applied track by track too.
        """
        used = np.flatnonzero(self.combination.any(axis=1))
        combination, projection = self.combination, np.eye(len(self.texts))
        if separate:
            combination, projection = np.eye(len(tally.names))[:, used], self.combination[used]
        efficiency = np.ones((len(events), len(tally.names)))
        for index in used:
            name = tally.names[index]
            if separate:
                _need_plain(tally, name, "--survival")
            if name in self.efficiencies:
                efficiency[:, index] = efficiency_curve(
                    self.efficiencies[name], f"--efficiency {name}", events, plateau=False
                )
            if efficiency_factor != 1 and name in self.corrected(tally):
                _need_plain(tally, name, "--efficiency-variation")
                efficiency[:, index] *= efficiency_factor
        efficiency[efficiency == 0] = 1  # Only empty bins can have none.

        if stored := tally.sums:
            rows = [(0, max(len(events) - len(stored.sums), 0))]
            return moment_sums.from_powers(
                basis(stored.variables, stored.order),
                np.pad(stored.sums, [*rows, (0, 0)])[: len(events)],
                np.pad(stored.products, [*rows, (0, 0), (0, 0)])[: len(events)],
                combination=combination, efficiency=efficiency, order=self.order,
            ), projection  # fmt: skip
        cells = tally.cells
        if (efficiency == 1).all():
            # Cells with the same observables are one to the bootstrap, which saves drawing them.
            combined = combination.T.astype(np.int64) @ cells.values[1:]
            cells = cells.merge([cells.values[0], *combined], cells.weights, cells.variances)
            combination, efficiency = np.eye(len(combined)), np.ones((len(events), len(combined)))
        return moment_sums.from_cells(
            cells.values, cells.weights, cells.variances,
            combination=combination, efficiency=efficiency, order=self.order,
        ), projection  # fmt: skip

    def corrected(self, tally: Tally) -> set[str]:
        """The counts that have an efficiency of either kind."""
        return {*self.efficiencies, *tally.settings.get("track_efficiency", {})}


def check_observables(
    names: tuple[str, ...], observable: Any, efficiency: Any
) -> tuple[list[str], Floats, dict[str, Any]]:
    """The observables as texts and as a matrix, and the efficiencies by count."""
    texts = as_list(observable)
    if not texts and len(names) > 1:
        raise UsageError(
            f"The sample has the counts {', '.join(names)}. Choose what to analyse, such as "
            f'--observable "{names[0]} - {names[1]}".'
        )
    texts = texts or [names[0]]
    if len(texts) > 2:
        raise UsageError(f"Give one --observable, or two for mixed cumulants, not {len(texts)}.")
    efficiencies = named(efficiency, "--efficiency", names[0] if len(names) == 1 else None)
    for name in efficiencies.keys() - set(names):
        raise UsageError(f"--efficiency: no count {name!r}.{suggest(name, names)}")
    return texts, np.column_stack([_coefficients(text, names) for text in texts]), efficiencies


def _need_plain(tally: Tally, name: str, option: str) -> None:
    cells, axis = tally.cells, 1 + tally.names.index(name)
    if name in tally.signed or (axis < len(cells.values) and cells.values[axis].min() < 0):
        raise DataError(
            f"{tally.label}: {option} acts on each particle, but the count {name!r} is a net "
            "number. "
            'Fill both species (--count p=... --count pbar=...), and pass --observable "p - pbar".'
        )


def _coefficients(text: str, names: tuple[str, ...]) -> Floats:
    """The coefficient of each count in `text`."""
    refusal = UsageError(
        f"--observable {text!r} must be a sum of the counts ({', '.join(names)}) with whole "
        'coefficients, such as "p - pbar".'
    )

    def linear(node: Node) -> Floats:
        """The coefficients, after the constant term."""
        match node:
            case Number(value):
                return np.append(float(value), np.zeros(len(names)))
            case Name(name, ()) if name in names:
                return np.append(0.0, [name == other for other in names])
            case Name(name, ()):
                known = ", ".join(names)
                raise UsageError(
                    f"--observable: no count {name!r}.{suggest(name, names)} Counts: {known}."
                )
            case Call("-", (operand,)):
                return -linear(operand)
            case Chain(operators, operands) if set(operators) <= {"+", "-", "*"}:
                total = linear(operands[0])
                for operator, right in zip(operators, map(linear, operands[1:]), strict=True):
                    if operator != "*":
                        total = total + right if operator == "+" else total - right
                    elif total[1:].any() and right[1:].any():
                        raise refusal
                    else:
                        total = total * right[0] if total[1:].any() else right * total[0]
                return total
        raise refusal

    with np.errstate(all="ignore"):
        found = linear(parse(text, "--observable"))
    if found[0] or not found.any() or not (np.abs(found) <= 1000).all() or (found % 1).any():
        raise refusal
    return found[1:]
