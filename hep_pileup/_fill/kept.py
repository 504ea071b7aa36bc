"""The events of a chunk that have passed so far, and the checked values of expressions for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import numpy as np

from hep_pileup._data.limits import MAX_VALUE, too_large
from hep_pileup._errors import BadFileError, DataError
from hep_pileup._expression.evaluate import Scope
from hep_pileup._expression.values import Value
from hep_pileup._fill.plan import Expression
from hep_pileup._types import Array, Ints


class Kept:
    """The chunk begins at the entry `start` of the source `label`. No `indices` means all."""

    def __init__(self, label: str, start: int) -> None:
        self._label, self._start = label, start
        self.indices: Ints | None = None

    def keep(self, passed: Array) -> None:
        self.indices = np.flatnonzero(passed) if self.indices is None else self.indices[passed]

    def chosen(self, values: Array) -> Array:
        return values if self.indices is None else values.take(self.indices, axis=-1)

    def finite(self, scope: Scope, expression: Expression) -> Array:
        with self.about(expression):
            value = scope.per_event(expression.node)
        return self.checked(value, scope.size, expression)

    def checked(self, value: Value, size: int, expression: Expression) -> Array:
        """The kept events' part of a value for each of `size` events, or of one for all."""
        self.refuse_missing(value.missing, expression)
        data = self.chosen(value.data if value.data.ndim else np.broadcast_to(value.data, size))
        if data.dtype.kind == "f":
            self.refuse(~np.isfinite(data), data, expression, ". Remove such events with --cut")
        return data

    def whole(self, scope: Scope, expression: Expression, lowest: int) -> Array:
        data = self.finite(scope, expression)
        low, high = float(data.min()), float(data.max())
        if low < lowest == 0:
            self.refuse(data < 0, data, expression, "; a multiplicity cannot be negative")
        if max(-low, high) > MAX_VALUE:
            extreme = high if high > MAX_VALUE else low
            raise DataError(f"{self._label}: {too_large(expression.role, extreme)}")
        if data.dtype.kind != "f":
            return data.view(np.uint8) if data.dtype == bool else data
        integers = data.astype(np.int32)
        advice = ", not a whole number. If you mean to round it, write round(...) or floor(...)"
        self.refuse(integers != data, data, expression, advice)
        return integers

    def refuse_missing(self, missing: Array | None, expression: Expression) -> None:
        if missing is not None and (bad := self.chosen(missing)).any():
            self._fail(
                int(bad.argmax()),
                f"{expression.role} asks for an element that the event's list does not have. Begin "
                "the cut with Length$(x) > 0 &&, or use Alt$(x[0], default). For a list of "
                "indices, write i >= 0 && before x[i]",
            )

    def refuse(
        self,
        bad: Array,
        data: Array,
        expression: Expression,
        advice: str,
        events: Ints | None = None,
    ) -> None:
        """Stop at the first bad value. They belong to the kept events, unless `events` is given."""
        if bad.any():
            first = int(bad.argmax())
            self._fail(first, f"{expression.role} is {data[first]:.10g}{advice}", events)

    def _fail(self, index: int, message: str, events: Ints | None = None) -> NoReturn:
        events = self.indices if events is None else events
        entry = self._start + (index if events is None else int(events[index]))
        raise DataError(f"{self._label}, entry {entry}: {message}.")

    @contextmanager
    def about(self, expression: Expression) -> Iterator[None]:
        try:
            yield
        except BadFileError:
            raise
        except DataError as error:
            reason = str(error) + ("" if str(error).endswith((".", "?")) else ".")
            raise DataError(f"{self._label}: {expression.role}: {reason}") from None
