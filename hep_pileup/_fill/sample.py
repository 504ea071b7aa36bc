"""`Sample`, the public face of a tally."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hep_pileup._errors import DataError, UsageError, suggest, warn
from hep_pileup._fill.limits import MAX_CELLS
from hep_pileup._fill.tally import Tally
from hep_pileup._read.histograms import Axes
from hep_pileup._types import PathLike
from hep_pileup._write.atomic import atomic_root
from hep_pileup._write.sample_file import dense, write_tally

if TYPE_CHECKING:
    import hist


class Sample:
    """Events counted by multiplicity and particle numbers. Samples add with ``+`` and `sum`.

    Get one from `fill` or `Sample.read`; the constructor is not public.
    """

    def __init__(self, _tally: Tally, /) -> None:
        self._tally = _tally

    @classmethod
    def read(
        cls,
        inputs: Any,
        *,
        hist: str | None = None,
        axes: Axes = None,
        profiles: str | list[str] | None = None,
        skip_bad: bool = False,
    ) -> "Sample":
        """Add up filled files or histograms. The arguments are those of `correct`."""
        from hep_pileup._read.tallies import load_tally

        return cls(load_tally(inputs, hist=hist, axes=axes, profiles=profiles, skip_bad=skip_bad))

    @property
    def hist(self) -> "hist.Hist[Any]":
        """The events as counted, before any efficiency correction, over (multiplicity, counts)."""
        import hist

        cells = self._tally.cells
        lows, values, variances = dense(cells, MAX_CELLS)
        names = ["mult", *self._tally.names]
        if "mult" in self._tally.names:
            names[0] = "multiplicity"
        axes = [
            hist.axis.Regular(size - 2, low - 0.5, low + size - 2.5, name=name)
            for low, size, name in zip(lows, values.shape, names, strict=False)
        ]
        result: Any = hist.Hist(*axes, storage=hist.storage.Weight())
        view = result.view(flow=True)
        view.value, view.variance = values, variances
        typed: hist.Hist[Any] = result
        return typed

    @property
    def variations(self) -> dict[str, "Sample"]:
        """The samples that were filled in the same pass under other settings."""
        return {name: Sample(variation(self._tally, name)) for name in self._tally.variations}

    @property
    def meta(self) -> dict[str, Any]:
        """The counts' names, the number of events, the settings, inputs and warnings."""
        return copy.deepcopy(describe(self._tally))

    def write(self, path: PathLike, *, force: bool = False) -> None:
        """Write a ROOT file that `hadd` can merge. It replaces another only with `force`."""
        with atomic_root(path, force=force, inputs=files_behind(self._tally)) as file:
            write_tally(file, self._tally)

    def __add__(self, other: "Sample") -> "Sample":
        if not isinstance(other, Sample):
            return NotImplemented
        mine, theirs = self._tally, other._tally
        total = mine + theirs
        known = {record["uuid"] for record in mine.inputs}
        twice = [record["path"] for record in theirs.inputs if record["uuid"] in known]
        if twice and mine.settings == theirs.settings:
            note = f"{twice[0]} is in both samples, so its events count twice."
            total = replace(total, warnings=(*total.warnings, note))
        for note in total.warnings:
            if note not in mine.warnings + theirs.warnings:
                warn(note)
        return Sample(total)

    def __radd__(self, other: int) -> "Sample":
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        tally = self._tally
        text = f"{tally.cells.total:.12g} events"
        for name, row in zip(["multiplicity", *tally.names], tally.cells.values, strict=False):
            text += f", {name} {row.min()} to {row.max()}"
        if tally.variations:
            text += f"; variations: {', '.join(tally.variations)}"
        return f"<Sample: {text}>"


def tally_of(sample: Sample) -> Tally:
    return sample._tally


def variation(tally: Tally, name: str) -> Tally:
    """The variation `name`, with the provenance of the tally that holds it."""
    if name not in tally.variations:
        known = ", ".join(tally.variations) or "none"
        error = DataError if tally.inputs else UsageError
        raise error(
            f"{tally.label}: no variation {name!r}.{suggest(name, tally.variations)} It has: "
            f"{known}."
        )
    return replace(
        tally.variations[name],
        inputs=tally.inputs,
        skipped=tally.skipped,
        warnings=tally.warnings,
        sources=tally.sources,
    )


def describe(tally: Tally) -> dict[str, Any]:
    return {
        "counts": list(tally.names),
        "events": tally.cells.total,
        "settings": tally.settings,
        "variations": {name: varied.settings for name, varied in tally.variations.items()},
        "inputs": list(tally.inputs),
        "skipped": list(tally.skipped),
        "warnings": list(tally.warnings),
    }


def files_behind(tally: Tally) -> list[str]:
    """The files that no output made from `tally` may replace."""
    return [*tally.sources, *(record["path"] for record in tally.inputs)]
