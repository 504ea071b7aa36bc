"""The variations that a fill adds by itself: a scan's windows, and what fails a band cut."""

from dataclasses import replace

from hep_pileup._data.tally import Tally

FAILED = "failed"


def window_name(index: int, varied: str = "") -> str:
    """The variation that holds a window of the nominal sample, or of the variation `varied`."""
    return f"scan_{index}.{varied}" if varied else f"scan_{index}"


def failed_name(varied: str) -> str:
    """The variation with the events that `varied`, or the nominal sample, loses to its band cut."""
    return f"{FAILED}.{varied}" if varied else FAILED


def has_failed(tally: Tally, name: str) -> bool:
    """Whether the variation `name` is such a one."""
    return name.partition(".")[0] == FAILED and "band_cut" in tally.variations[name].settings


def before_band_cut(tally: Tally) -> Tally:
    """The nominal events that pass and that fail, together."""
    if "band_cut" not in tally.settings or FAILED not in tally.variations:
        return tally
    both = replace(tally, variations={}) + tally.variations[FAILED]
    return replace(both, settings={k: v for k, v in tally.settings.items() if k != "band_cut"})


def ordinary_variations(tally: Tally) -> list[str]:
    """The names of the variations that the user gave."""
    scanned = tally.settings["scan"]["values"] if "scan" in tally.settings else ()
    reserved = {window_name(index) for index in range(len(scanned))}
    names = (name for name in tally.variations if name.partition(".")[0] not in reserved)
    return [name for name in names if not has_failed(tally, name)]
