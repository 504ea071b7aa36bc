"""The fields of a pileup model that a fit may move."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from hep_pileup._math.pileup.collisions import Collisions
from hep_pileup._types import Bools, Floats

_M = TypeVar("_M", bound=Collisions)


@dataclass(frozen=True, eq=False)
class Parameter:
    """The field `name`, with a Gaussian prior of this `mean` and `width` for each of its entries.

    An entry without a width stays as it is. The values lie between `bound`, at which the effect
    vanishes or which is merely far away, and `limit`. A fit moves them by at most `reach` at a
    time, because the prediction is far from linear beyond that.
    """

    name: str
    mean: Floats | float
    width: Floats | float
    bound: float = 0
    limit: float = math.inf
    reach: float = math.inf

    @cached_property
    def free(self) -> Bools:
        return np.ravel(self.width) > 0

    @property
    def size(self) -> int:
        return int(self.free.sum())

    @property
    def sign(self) -> int:
        """The direction from the bound to the limit."""
        return 1 if self.limit > self.bound else -1

    @property
    def step(self) -> float:
        """That of a numerical derivative."""
        return 1e-5 * self.sign

    @property
    def of_counts(self) -> bool:
        """Whether it concerns only the particles."""
        return self.name.endswith(("_survival", "_scatter"))

    def of_free(self, each: Floats | float) -> Floats:
        """One number, or one for each entry, as an array over the free entries."""
        return np.asarray(np.broadcast_to(np.ravel(each), self.free.shape)[self.free], float)

    def value(self, model: Collisions) -> Floats:
        return self.of_free(getattr(model, self.name))

    def stepped(self, model: _M) -> Iterator[_M]:
        """The model with each free entry in turn moved by `step`."""
        for step in self.step * np.eye(self.size):
            yield with_values(model, [self], self.value(model) + step)


def values_of(model: Collisions, parameters: Sequence[Parameter]) -> Floats:
    return np.concatenate([[], *(each.value(model) for each in parameters)])


def collected(parameters: Sequence[Parameter], attribute: str) -> Floats:
    """An attribute of the `parameters`, for each of their free entries."""
    return np.concatenate([[], *(each.of_free(getattr(each, attribute)) for each in parameters)])


def with_values(model: _M, parameters: Sequence[Parameter], values: Floats) -> _M:
    changed: dict[str, object] = {}
    for each in parameters:
        old, own, values = getattr(model, each.name), values[: each.size], values[each.size :]
        new = np.array(old, float)
        new.reshape(-1)[each.free] = own
        plain = tuple(new.tolist()) if isinstance(old, tuple) else new if new.ndim else float(new)
        changed[each.name] = plain
    return replace(model, **changed)  # type: ignore[arg-type]
