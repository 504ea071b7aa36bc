"""`Sample`, the public face of a tally."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from hep_pileup._api.keywords import takes
from hep_pileup._data.limits import MAX_CELLS
from hep_pileup._data.scan import FAILED, has_failed
from hep_pileup._data.tally import Tally, describe, files_behind, variation
from hep_pileup._errors import DataError, Note, warn
from hep_pileup._formats.atomic import atomic_root
from hep_pileup._formats.duplicates import by_selection, repeats
from hep_pileup._formats.paths import listed
from hep_pileup._formats.readers import READERS
from hep_pileup._formats.sample_file import dense, write_tally
from hep_pileup._options.commands import COMMANDS
from hep_pileup._options.inputs import InputKeywords, InputOptions
from hep_pileup._options.presentation import FigureKeywords, FigureOptions
from hep_pileup._types import Json, PathLike

if TYPE_CHECKING:
    import hist


class Sample:
    """Events counted by multiplicity and particle numbers. Samples add with ``+`` and `sum`.

    Get one from `fill` or `Sample.read`; the constructor is not public.
    """

    def __init__(self, _tally: Tally, _shown: str | None = None, /) -> None:
        self._tally = _tally
        # The variation that the result shows, if this is the sample of such a result.
        self._shown = _shown

    @classmethod
    @takes(COMMANDS["correct"].groups["input"])
    def read(cls, inputs: object, **keywords: Unpack[InputKeywords]) -> "Sample":
        """Add up filled files or histograms, which are given as for `correct`."""
        return cls(read_inputs(inputs, InputOptions.parse(keywords, READERS)))

    @property
    def hist(self) -> "hist.Hist[Any]":
        """The events as counted, before any efficiency correction, over (multiplicity, counts).

        A fast multiplicity is summed over.
        """
        import hist  # Slow to import, and few runs need it.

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
    def meta(self) -> Json:
        """The counts' names, the number of events, the settings, inputs and warnings."""
        return copy.deepcopy(describe(self._tally))

    def write(self, path: PathLike, *, force: bool = False) -> None:
        """Write a ROOT file that `hadd` can merge. It replaces another only with `force`."""
        with atomic_root(path, force=force, inputs=files_behind(self._tally)) as file:
            write_tally(file, self._tally)

    @takes(FigureOptions.declared())
    def report(
        self, path: PathLike, *, force: bool = False, **keywords: Unpack[FigureKeywords]
    ) -> None:
        """Draw what was filled. The name ends in ``.html``, ``.pdf``, ``.png`` or ``.svg``."""
        from hep_pileup._plot.filled import write_filled_report  # Needs the plot extra.

        write_filled_report(self._tally, path, FigureOptions.parse(keywords, READERS), force)

    def __add__(self, other: "Sample") -> "Sample":
        if not isinstance(other, Sample):
            return NotImplemented
        mine, theirs = self._tally, other._tally
        total = mine + theirs
        groups = by_selection([mine.fill, theirs.fill])
        twice = [later for group in groups for _, later in repeats(group)]
        if twice:
            note = Note(f"{twice[0]['path']} is in both samples, so its events count twice.")
            total = replace(total, warnings=tuple(dict.fromkeys([*total.warnings, note])))
        warn(*(note for note in total.warnings if note not in mine.warnings + theirs.warnings))
        return Sample(total)

    def __radd__(self, other: int) -> "Sample":
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        tally = self._tally
        text = f"{tally.cells.total:.12g} events"
        for name, row in zip(["multiplicity", *tally.names], tally.cells.values, strict=False):
            text += f", {name} {row.min()} to {row.max()}"
        text += ", with a fast multiplicity" * bool(tally.plane)
        if FAILED in tally.variations and has_failed(tally, FAILED):
            text += f"; {tally.variations[FAILED].cells.total:.12g} more fail the band cut"
        if names := [name for name in tally.variations if not has_failed(tally, name)]:
            text += f"; variations: {', '.join(names)}"
        return f"<Sample: {text}>"


def tally_of(sample: Sample) -> Tally:
    return sample._tally


def read_inputs(inputs: object, options: InputOptions, *, counts: bool = True) -> Tally:
    """Add up samples, results, histograms, or files of those."""
    # Not at the top: a fill starts its helpers before it imports uproot.
    from hep_pileup._formats.tallies import load_tally

    inputs = listed(inputs)
    if isinstance(inputs, list | tuple):
        inputs = list(map(_unwrapped, inputs))
    else:
        inputs = _unwrapped(inputs)
    return load_tally(inputs, options, counts=counts)


def _sample_of(item: object) -> object:
    """A result stands for its input, as its file does. Its class is defined on top of this one."""
    if not (hasattr(item, "by_centrality") and hasattr(item, "sample")):
        return item
    if item.sample is None:
        raise DataError("A result of `unfold` or `combine` holds no events to correct again.")
    return item.sample


def _unwrapped(item: object) -> object:
    item = _sample_of(item)
    return tally_of(item) if isinstance(item, Sample) else item


def warn_if_nominal(inputs: object, wanted: str | None) -> None:
    """A result holds its whole input, not just the variation that it shows."""
    inputs = _sample_of(inputs)
    if isinstance(inputs, Sample) and inputs._shown and wanted is None:
        note = Note(
            f"The result shows the variation {inputs._shown!r}, but this is its nominal sample. "
            f"Pass variation={inputs._shown!r} to get that."
        )
        warn(note)
