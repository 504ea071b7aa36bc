"""The options that describe the pileup, shared by `correct` and `unfold`."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from hep_pileup._errors import DataError, UsageError
from hep_pileup._options import number, whole
from hep_pileup._pileup.collisions import Arrival, Collisions
from hep_pileup._pileup.weights import Weights
from hep_pileup._read.binned import load_binned
from hep_pileup._read.integers import axis_integers, by_multiplicity
from hep_pileup._read.text import numbers
from hep_pileup._types import Floats


@dataclass(frozen=True)
class PileupOptions:
    """`collisions` holds the given parameters. `model` is None, or (file, singles, pairs)."""

    collisions: Collisions
    fit_alpha: bool
    fit_survival: bool
    tail_start: int | None
    start: int
    trigger_efficiency: Any
    model: tuple[Any, Any, Any] | None

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "PileupOptions":
        """Check the keywords of `correct` or `unfold`, without opening a file."""
        alpha, survival, end = given["alpha"], given["survival"], given["tail_start"]
        fit_alpha, fit_survival = alpha == "auto", survival == "auto"
        collisions = Collisions(
            0.0 if fit_alpha or alpha is None else number(alpha, "--alpha", 0, 1),
            arrival(given["collisions"]),
            1.0 if fit_survival else number(survival, "--survival", 0, 1, "(]"),
        )
        model = (given["model"], given["model_singles"], given["model_pairs"])
        simulated = any(part is not None for part in model)
        if simulated and (alpha is not None or fit_survival or collisions != Collisions(0.0)):
            raise UsageError(
                "--model fixes the amount and make-up of two-collision pileup, so it cannot be "
                "combined with --alpha, --collisions or --survival."
            )
        if alpha is None and not simulated:
            raise UsageError(
                "Give --alpha: the fraction of events that are pileup, or auto to fit it."
            )
        if not fit_alpha and (fit_survival or end is not None):
            raise UsageError(
                "--survival auto and --tail-start belong to the fit: add --alpha auto."
            )
        return cls(
            collisions,
            fit_alpha,
            fit_survival,
            None if end is None else whole(end, "--tail-start", 2, 20_000),
            whole(given["start"], "--start"),
            given["trigger_efficiency"],
            model if simulated else None,
        )

    @property
    def thins(self) -> bool:
        return self.fit_survival or self.collisions.survival < 1


def arrival(given: Any) -> Arrival:
    """Parse ``--collisions``."""
    if isinstance(given, str) and given.lower() == "poisson":
        return "poisson"
    try:
        shares = numbers(given, "--collisions")
    except DataError:
        shares = []
    if shares == [2]:
        return (1.0,)
    if (
        not 0 < len(shares) <= 20
        or min(shares) < 0
        or not math.isclose(sum(shares), 1, abs_tol=2e-3)
    ):
        raise UsageError(
            "--collisions must be 2, poisson, or the shares of 2, 3, ... collisions among the "
            f"pileup events, which add up to 1. Got {given!r}."
        )
    return tuple(share / sum(shares) for share in shares)


def efficiency_curve(source: Any, option: str, events: Floats, *, plateau: bool) -> Floats:
    """An efficiency for each multiplicity of `events`, from a number, an array or a histogram.

    Only the bins that hold events need a usable value. With `plateau`, a curve that has reached
    99% goes on at its last value.
    """
    label = f"{option} {os.fspath(source)}" if isinstance(source, str | os.PathLike) else option
    if isinstance(source, np.ndarray | list | tuple):
        curve = np.array(source, dtype=float).ravel()
    elif isinstance(source, int | float) or (isinstance(source, str) and _is_number(source)):
        curve = np.full(len(events), number(source, option, 0, 1, "(]"))
    else:
        curve = by_multiplicity(
            load_binned(source, option, "TH1|TEfficiency|TProfile", "1D histogram")
        )
    beyond = curve[-1] if plateau and curve.size and curve[-1] >= 0.99 else np.nan
    curve = np.pad(curve, (0, len(events)), constant_values=beyond)[: len(events)]
    bad = np.flatnonzero((events > 0) & ~((curve > 0) & (curve <= 1)))
    if bad.size:
        mult = bad[0]
        problem = "has no value" if np.isnan(curve[mult]) else f"is {curve[mult]:g}"
        raise DataError(
            f"{label}: the efficiency {problem} at multiplicity {mult}, where the data have "
            f"{events[mult]:.6g} events. It must lie in (0, 1] wherever there are events: extend "
            "or correct it, or remove those events with --cut."
        )
    return np.where((curve >= 0) & (curve <= 1), curve, 1.0)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def load_weights(model: Any, singles: Any, pairs: Any, bins: int) -> Weights:
    """The weights from a file's histograms, from counts in memory, or from (alpha_m, w_ij)."""
    if isinstance(model, tuple | list) and len(model) == 2 and singles is None and pairs is None:
        fractions, weights = _counts(model[0], "alpha_m", 1), _counts(model[1], "w_ij", 2)
        if (fractions > 1 + 1e-9).any():
            raise DataError("model: alpha_m is a fraction, so it cannot exceed 1.")
        return Weights.from_fractions(fractions.clip(max=1), np.nan_to_num(weights), bins)
    if singles is None or pairs is None:
        raise UsageError(
            "--model needs --model-singles and --model-pairs. In Python it may be (alpha_m, w_ij)."
        )
    if model is not None:
        singles, pairs = f"{model}:{singles}", f"{model}:{pairs}"
    counts = _counts(singles, "--model-singles", 1), _counts(pairs, "--model-pairs", 2)
    if any(np.isnan(part).any() for part in counts):
        raise DataError("--model: the counts hold NaN.")
    return Weights.from_counts(*counts, bins)


def _counts(source: Any, option: str, axes: int) -> Floats:
    """An array indexed by multiplicities from 0."""
    if isinstance(source, np.ndarray | list | tuple):
        table = np.array(source, dtype=float)
    else:
        binned = load_binned(source, option, f"TH{axes}", f"TH{axes}")
        sizes = np.array([[len(edges)] for edges in binned.edges])
        index = np.array(
            [axis_integers(binned, a, "multiplicity")[bins] for a, bins in enumerate(binned.bins)]
        )
        if (index < 0).any() or ((binned.bins == 0) | (binned.bins == sizes)).any():
            raise DataError(
                f"{binned.label}: has entries in its underflow or overflow, so the model does not "
                "cover its own events. Fill it again with a wider range."
            )
        table = np.zeros(index.max(axis=1, initial=0) + 1)
        table[tuple(index)] = binned.values
    if table.ndim != axes or (table < 0).any() or np.isinf(table).any():
        raise DataError(f"{option}: needs {axes} dimension(s), and no negative or infinite entry.")
    return table
