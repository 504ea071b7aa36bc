"""Where a missing element does not matter. Each ``lacks_`` function is for `apply_guarded`."""

import numpy as np

from hep_pileup._expression.functions import double, truth
from hep_pileup._expression.values import Value, apply_guarded
from hep_pileup._types import Array, Bools


def lacks_logic(decisive: bool, a: Array, b: Array, no_a: Bools, no_b: Bools) -> Bools:
    """In ``n > 0 && x[0] > 1`` the missing element does not matter where the other side decides."""
    decided = ((truth(a) == decisive) & ~no_a) | ((truth(b) == decisive) & ~no_b)
    return np.asarray((no_a | no_b) & ~decided)


def lacks_choice(test: Array, _: Array, __: Array, no_test: Bools, *no_option: Bools) -> Bools:
    return no_test | np.where(truth(test), *no_option)


def lacks_passed(_: Array, condition: Array, no_number: Bools, no_condition: Bools) -> Bools:
    return no_condition | (no_number & truth(condition))


def alternative(first: Value, second: Value) -> Value:
    """``Alt$``. Beside a list as long as itself, or a plain number, `first` may be a list too."""
    absent = Value(np.asarray(False))
    if first.offsets is not None and not first.is_complete:
        lacking = np.zeros(len(first.data), bool) if first.holes is None else first.holes
        if first.missing is not None:
            lacking = lacking | np.repeat(first.missing, np.diff(first.offsets))
        absent = Value(lacking, first.offsets, rows=first.rows)
    elif first.missing is not None:
        absent = Value(first.missing)

    def choose(test: Array, a: Array, b: Array) -> Array:
        return np.where(test, double(a), double(b))

    return apply_guarded(choose, [absent, second, first], lacks_choice)
