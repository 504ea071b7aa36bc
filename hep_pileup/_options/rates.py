"""The options of an extrapolation to zero interaction rate."""

from typing import TypedDict

from hep_pileup._errors import UsageError
from hep_pileup._options.checks import Numbers, optional
from hep_pileup._options.record import Context, Options, option

# Closer rates multiply the errors by over 15, and no rate is known well enough for that.
_LEAST_RATIO = 1.1


def _rates(given: object, context: Context) -> tuple[float, ...]:
    rates = tuple(context.read.numbers(given, context.flag))
    if len(rates) < 2 or min(rates) < 0:
        raise UsageError(f"--rates needs a rate of 0 or more for each input, not {given!r}.")
    if max(rates) <= _LEAST_RATIO * min(rates):
        raise UsageError(
            f"--rates {given!r}: these rates are too close to tell apart. The highest must be over "
            f"{_LEAST_RATIO} times the lowest, and a factor of 2 or more works best."
        )
    return rates


class RateOptions(Options):
    rates: tuple[float, ...] | None = option(
        "R1,R2,...",
        "each input's interaction rate, in any unit (default: from the tails)",
        optional(_rates),
    )


class RateKeywords(TypedDict, total=False):
    rates: Numbers | None
