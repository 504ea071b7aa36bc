"""The windows of a scan, which a tally keeps among its variations."""

from dataclasses import dataclass, replace

from hep_pileup._data.tally import Tally, variation


@dataclass(frozen=True)
class Window:
    """The tally that a fill with the scanned definition set to `value` would give."""

    value: float
    tally: Tally


def window_name(index: int, varied: str = "") -> str:
    """The variation that holds a window of the nominal sample, or of the variation `varied`."""
    return f"scan_{index}.{varied}" if varied else f"scan_{index}"


def scanned_name(tally: Tally) -> str | None:
    """The definition that was scanned, if any was."""
    return str(tally.settings["scan"]["name"]) if "scan" in tally.settings else None


def ordinary_variations(tally: Tally) -> list[str]:
    """The names of the variations that are no windows."""
    reserved = {window_name(index) for index in range(len(_values(tally)))}
    return [name for name in tally.variations if name.partition(".")[0] not in reserved]


def windows(tally: Tally) -> list[Window]:
    """The windows in the order of the scan, each with its own share of the ordinary variations."""
    found = []
    for index, value in enumerate(_values(tally)):
        own = {v: tally.variations[window_name(index, v)] for v in ordinary_variations(tally)}
        found.append(Window(value, replace(variation(tally, window_name(index)), variations=own)))
    return found


def _values(tally: Tally) -> list[float]:
    return list(tally.settings["scan"]["values"]) if "scan" in tally.settings else []
