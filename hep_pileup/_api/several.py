"""Read and name the results that `compare` and `combine` take."""

import os
from collections.abc import Mapping
from pathlib import Path

from hep_pileup._api.result import Result, read
from hep_pileup._data.labelled import Labelled
from hep_pileup._errors import DataError, UsageError, without_secrets
from hep_pileup._formats.files import absolute
from hep_pileup._formats.paths import find_files, listed
from hep_pileup._formats.published.read import holds_points
from hep_pileup._formats.readers import READERS
from hep_pileup._options.checks import as_list
from hep_pileup._options.presentation import LabelOptions


def read_several(inputs: object, command: str, given: Mapping[str, object]) -> list[Labelled]:
    """Two or more results with values, under their labels."""
    return [read_one(label, item) for label, item in labelled(inputs, command, given).items()]


def labelled(inputs: object, command: str, given: Mapping[str, object]) -> dict[str, Result | str]:
    """Two or more results or files, by their labels."""
    labels = LabelOptions.parse(given, READERS).labels
    items: list[Result | str] = []
    for item in as_list(listed(inputs)):
        if not isinstance(item, Result | str | os.PathLike):
            raise UsageError(
                f"`{command}` takes results or their files, not {type(item).__name__}."
            )
        items += [item] if isinstance(item, Result) else _files(os.fspath(item), command)
    if len(items) < 2:
        raise UsageError(f"`{command}` needs two or more results.")
    if labels and len(labels) != len(items):
        raise UsageError(f"--labels gives {len(labels)} names for {len(items)} results.")
    return dict(zip(labels or _default_labels(items), items, strict=True))


def _files(item: str, command: str) -> list[str]:
    """A text file may list results, unless it is a table of published points."""
    path = os.path.expanduser(item)
    is_table = command == "compare" and os.path.isfile(path) and holds_points(path)
    return [path] if is_table else find_files(item)[0]


def read_one(label: str, item: Result | str) -> Labelled:
    one = (
        Labelled(label, read(item), absolute(item))
        if isinstance(item, str)
        else Labelled(label, item)
    )
    if not one.result.meta["values"]:
        raise DataError(f"{one.path or label}: has no cumulants: `unfold` gives none.")
    return one


def _default_labels(items: list[Result | str]) -> list[str]:
    """The shortest names that tell the results apart: of their files, their paths, or numbers."""
    numbers = [f"result {index}" for index in range(1, len(items) + 1)]
    paths = [
        without_secrets(item) if isinstance(item, str) else number
        for item, number in zip(items, numbers, strict=True)
    ]
    stems = [
        Path(path).stem if holds_points(path) else Path(path).name.removesuffix(".root")
        for path in paths
    ]
    return next(names for names in (stems, paths, numbers) if len(set(names)) == len(names))
