"""Plain ROOT objects, made from NumPy arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hep_pileup._types import Array, Floats, Json


def histogram(
    title: str,
    axes: Sequence[tuple[str, int]],
    values: Floats,
    variances: Floats | None = None,
    *,
    value_title: str = "",
    **style: Any,
) -> Any:
    """A TH1D, TH2D or TH3D with bins centred on integers.

    `axes` gives each axis's title, which also names a count's axis, and its first integer.
    The arrays include the flow bins.
    """
    from uproot.writing import identify

    inner = (slice(1, -1),) * values.ndim
    weights = values[inner]
    squares = np.abs(weights) if variances is None else variances[inner]
    centres = np.meshgrid(
        *(low + np.arange(size) for (_, low), size in zip(axes, weights.shape, strict=True)),
        indexing="ij",
        sparse=True,
    )
    members: Json = {"fTsumw": weights.sum(), "fTsumw2": squares.sum()}
    for i, (letter, (label, low), size) in enumerate(zip("xyz", axes, weights.shape, strict=False)):
        members[f"f{letter.upper()}axis"] = identify.to_TAxis(
            label if i and label.isidentifier() else f"{letter}axis",
            label,
            size,
            low - 0.5,
            low + size - 0.5,
        )
        moment = weights * centres[i]
        members[f"fTsumw{letter}"] = moment.sum()
        members[f"fTsumw{letter}2"] = (moment * centres[i]).sum()
        for other, centre in zip("xyz", centres[:i], strict=False):
            members[f"fTsumw{other}{letter}"] = (moment * centre).sum()
    members.setdefault("fYaxis", identify.to_TAxis("yaxis", value_title, 1, 0.0, 1.0))
    make = (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x)[values.ndim - 1]
    return make(
        fName=None,
        fTitle=title,
        data=values.T.astype(">f8").ravel(),
        # hadd passes over a histogram that claims to have no entries.
        fEntries=max(float(np.sum(np.abs(values))), 1.0),
        fSumw2=np.zeros(0, ">f8") if variances is None else variances.T.astype(">f8").ravel(),
        **members,
        **style,
    )


def write_table(directory: Any, name: str, columns: Mapping[str, Array], title: str) -> None:
    """Write a TTree. Assigning a dict would write an RNTuple, which hadd cannot merge."""
    from hep_pileup._uproot.wide_trees import make_tree

    *folders, name = name.split("/")
    directory = directory.mkdir("/".join(folders)) if folders else directory
    types = {key: np.dtype((column.dtype, column.shape[1:])) for key, column in columns.items()}
    make_tree(directory, name, types, title).extend(dict(columns))
