"""The windows of a scan, which a tally keeps among its variations."""

from hep_pileup._data.tally import Tally


def window_name(index: int, varied: str = "") -> str:
    """The variation that holds a window of the nominal sample, or of the variation `varied`."""
    return f"scan_{index}.{varied}" if varied else f"scan_{index}"


def ordinary_variations(tally: Tally) -> list[str]:
    """The names of the variations that are no windows."""
    scanned = tally.settings["scan"]["values"] if "scan" in tally.settings else ()
    reserved = {window_name(index) for index in range(len(scanned))}
    return [name for name in tally.variations if name.partition(".")[0] not in reserved]
