"""Values that the user derives from the others."""

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from hep_pileup._errors import UsageError, suggest
from hep_pileup._expression.nodes import Call, Chain, Name, Node, Number, walk
from hep_pileup._expression.parse import parse
from hep_pileup._math.moments.series import Basis
from hep_pileup._math.moments.values import Values
from hep_pileup._types import Floats

# The columns of tables and exports that hold no value, and the patterns of those that go with one.
OTHER_COLUMNS = re.compile(
    r"mult(_min|_max)?|(actual_)?percent_(low|high)|events|singles|(fitted_)?pileup(_fraction)?"
    r"|npart|glauber|scan_value|class(_index)?|label|observable|counts|variation|cut|bad_runs"
    r"|weight|definitions|(trigger_)?efficiency(_correction)?|assumptions|warnings|[CK]\d(_\d)*"
    r"|(measured|baseline|conserved|vfc)(_.*)?|(.*_)?(err|sys(_.*)?|slope_alpha|pull)"
)
# A smaller share of two terms is what their rounding leaves when they cancel.
_ROUNDING = 1e-12


def _add(a: Floats, b: Floats) -> Floats:
    total = a + b
    return np.where(np.abs(total) < _ROUNDING * np.abs(a), 0, total)


# Unlike those of a fill, they give NaN where ROOT would give 0, as for 1/0 or sqrt(-1).
_OPERATIONS: dict[tuple[str, int], Callable[..., Floats]] = {
    ("+", 2): _add,
    ("-", 2): lambda a, b: _add(a, -b),
    ("-", 1): np.negative,
    ("*", 2): np.multiply,
    ("/", 2): np.divide,
    ("^", 2): np.power,
    ("pow", 2): np.power,
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
    ("abs", 1): np.abs,
    ("sqrt", 1): np.sqrt,
    ("exp", 1): np.exp,
    ("log", 1): np.log,
}


class DerivedValues(Values):
    """The usual values, and after them one for each of `texts`, which go by their names."""

    def __init__(self, series: Basis, texts: Mapping[str, str], *, total: bool = False) -> None:
        super().__init__(series, total=total)
        self._formulas = {}
        for name, text in texts.items():
            _check_name(name, self.names)
            self._formulas[len(self.names)] = formula = parse(text, f"--derived {name}")
            used = [self.names.index(each) for each in _uses(formula, name, self.names)]
            self.names.append(name)
            self.orders = np.append(self.orders, self.orders[used].max())

    def __call__(self, cumulants: Floats, total: Floats | float = np.nan) -> Floats:
        return self.derive(super().__call__(cumulants, total))

    def derive(self, values: Floats) -> Floats:
        """Fill in the derived values from the others."""
        for index, formula in self._formulas.items():
            values[..., index] = compute(formula, lambda name: values[..., self.names.index(name)])
        return values


def compute(formula: Node, value_of: Callable[[str], Floats]) -> Floats:
    """A formula that `DerivedValues` has accepted. What has no finite value is NaN."""

    def apply(operation: str, *operands: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = _OPERATIONS[operation, len(operands)](*operands)
        return np.where(np.isfinite(found), found, np.nan)

    match formula:
        case Number(value):
            return np.array(float(value))
        case Name(name):
            return value_of(name)
        case Call(function, arguments):
            return apply(function, *(compute(each, value_of) for each in arguments))
        case Chain(operators, operands):
            result = compute(operands[0], value_of)
            for operator, operand in zip(operators, operands[1:], strict=True):
                result = apply(operator, result, compute(operand, value_of))
            return result


def _check_name(name: str, values: Iterable[str]) -> None:
    # HEPData names its files after the values, in lower case.
    same = [each for each in (*values, "Npart") if each.lower() == name.lower()]
    if same or OTHER_COLUMNS.fullmatch(name):
        by = f"the value {same[0]}" if same else "the columns of a result"
        raise UsageError(f"--derived: the name {name!r} is taken by {by}. Choose another.")


def _uses(formula: Node, name: str, known: list[str]) -> list[str]:
    """The values in `formula`. Anything but arithmetic on `known` ones is refused."""
    used, operations = [], set()
    for node in walk(formula):
        match node:
            case Name(value, indices) if indices or value not in known:
                raise UsageError(
                    f"--derived {name}: no value {value + '[...]' * bool(indices)!r}."
                    f"{suggest(value, known)} With this --order and --observable the values are "
                    f"{', '.join(known)}."
                )
            case Name(value):
                used.append(value)
            case Call(function, arguments):
                operations.add((function, len(arguments)))
            case Chain(operators):
                operations |= {(operator, 2) for operator in operators}
    for operation, count in sorted(operations - _OPERATIONS.keys()):
        allowed = " ".join(dict.fromkeys(each for each, _ in _OPERATIONS))
        raise UsageError(
            f"--derived {name}: cannot use {operation!r} with {count} argument(s). A derived value "
            f"can use {allowed}."
        )
    if not used:
        raise UsageError(f"--derived {name} must use a value, as in '{name}=(C4 - C2) / C1'.")
    return used
