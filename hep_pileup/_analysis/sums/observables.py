"""What is analysed: one to three sums of the counts, and how the counts were detected."""

from dataclasses import dataclass, replace

import numpy as np

from hep_pileup._analysis.sums.response import Response
from hep_pileup._data.curves import Curve
from hep_pileup._data.tally import Tally
from hep_pileup._errors import DataError, UsageError, suggest
from hep_pileup._expression.parse import Call, Chain, Name, Node, Number, parse
from hep_pileup._options.checks import by_name
from hep_pileup._options.values import DEFAULT_ORDER, ValueOptions
from hep_pileup._types import Floats


@dataclass(frozen=True)
class Observables:
    """``combination[s, o]`` is the coefficient of count ``s`` in observable ``o``.

    `reference` is the index of a count that measures the volume. It has a last column, and no text.
    """

    texts: tuple[str, ...]
    combination: Floats
    efficiencies: dict[str, Curve]
    responses: dict[str, Response]
    order: int
    reference: int | None = None

    @property
    def used(self) -> list[int]:
        """The counts that occur in the observables, by index."""
        return np.flatnonzero(self.combination.any(axis=1)).tolist()

    @property
    def lossy(self) -> set[str]:
        """The counts whose losses the options undo."""
        return {*self.efficiencies, *self.responses}

    def corrected(self, tally: Tally) -> set[str]:
        """The counts that have an efficiency, of their own or track by track."""
        return self.lossy | corrected_by_track(tally)


def corrected_by_track(tally: Tally) -> set[str]:
    """The counts whose stored sums include an efficiency."""
    if not (tally.sums and tally.sums.corrected):
        return set()
    return set(tally.settings.get("track_efficiency", tally.names))


def combine(names: tuple[str, ...], options: ValueOptions) -> Observables:
    """The observables that `options` make of the counts with these `names`."""
    reference, order = options.volume_from, options.order or DEFAULT_ORDER
    if reference is not None and reference not in names:
        raise UsageError(f"--volume-from: no count {reference!r}.{suggest(reference, names)}")
    others = tuple(name for name in names if name != reference) or names
    if not options.observable and len(others) > 1:
        raise UsageError(
            f"The sample has the counts {', '.join(names)}. Choose what to analyse, such as "
            f'--observable "{others[0]} - {others[1]}".'
        )
    texts, only = options.observable or others[:1], others[0] if len(others) == 1 else None
    efficiencies = by_name(options.efficiency, "--efficiency", only)
    embeddings = by_name(options.response, "--response", only)
    for flag, given in (("--efficiency", efficiencies), ("--response", embeddings)):
        for name in given.keys() - set(names):
            raise UsageError(f"{flag}: no count {name!r}.{suggest(name, names)}")
    for name in efficiencies.keys() & embeddings.keys():
        raise UsageError(
            f"--response takes the place of the efficiency of {name!r}. Give one of them."
        )
    combination = np.column_stack([_coefficients(text, names) for text in texts])
    index = None if reference is None else names.index(reference)
    if index is not None:
        if combination[index].any():
            raise UsageError(
                f"--volume-from: the observable holds {reference!r} itself. The volume needs a "
                "count of other particles, such as --count pi=..."
            )
        combination = np.column_stack([combination, np.eye(len(names))[index]])
    responses = {
        name: Response(each, order)
        for name, each in embeddings.items()
        if combination[names.index(name)].any()
    }
    return Observables(texts, combination, efficiencies, responses, order, index)


def choose_observables(tally: Tally, options: ValueOptions) -> Observables:
    """Like `combine`, and checked against what `tally` holds."""
    if not tally.names:
        raise DataError(
            f"{tally.label}: was filled without --count. `unfold` takes such a plane, and so does "
            "--uncut."
        )
    observables = combine(tally.names, options)
    for name in observables.efficiencies:
        need_plain(tally, name, "--efficiency")
        if name in corrected_by_track(tally):
            raise UsageError(
                f"--efficiency: {name!r} was corrected track by track when it was filled. A "
                "second efficiency would correct it twice."
            )
    for name in observables.responses:
        need_plain(tally, name, "--response")
        if tally.sums:
            raise DataError(
                f"{tally.label}: --response needs the events by their detected counts, not "
                "profiles, q-terms or track efficiencies. Fill the counts alone."
            )
    if options.volume_from is not None:
        need_plain(tally, options.volume_from, "--volume-from")
    if not tally.sums or observables.order <= tally.sums.order:
        return observables
    if options.order:
        raise DataError(
            f"{tally.label}: holds sums up to order {tally.sums.order} only. Lower --order, or "
            "fill higher powers."
        )
    return replace(observables, order=tally.sums.order)


def is_net(tally: Tally, name: str) -> bool:
    """Whether a count is anything but a plain number of particles."""
    values, axis = tally.cells.values, 1 + tally.names.index(name)
    return name in tally.signed or bool(axis < len(values) and values[axis].min() < 0)


def need_plain(tally: Tally, name: str, option: str) -> None:
    if is_net(tally, name):
        raise DataError(
            f"{tally.label}: {option} acts on each particle, but the count {name!r} is a net "
            "number. Fill both species (--count p=... --count pbar=...), and pass "
            '--observable "p - pbar".'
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
