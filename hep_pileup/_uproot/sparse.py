"""The bins of a THnSparse, which uproot deserialises but does not interpret."""

from typing import Any

import numpy as np

from hep_pileup._types import Floats, Ints


def sparse_bins(histogram: Any) -> tuple[Ints, Floats, Floats | None]:
    """The bin numbers (a row for each axis), contents and variances of the filled bins."""
    widths = [(axis.member("fNbins") + 2).bit_length() for axis in histogram.member("fAxes")]
    bins, values, variances = [np.zeros((len(widths), 0), np.int64)], [np.zeros(0)], []
    for chunk in histogram.member("fBinContent"):
        size = chunk.member("fSingleCoordinateSize")
        count = chunk.member("fCoordinatesSize") // size
        packed = np.asarray(chunk.member("fCoordinates")).view(np.uint8)[: count * size]
        # The bin numbers of all axes are packed into one little-endian string of bits.
        bits = np.unpackbits(packed.reshape(count, size), axis=1, bitorder="little")
        fields = np.split(bits, np.cumsum(widths), axis=1)[:-1]
        bins.append(np.array([field @ (1 << np.arange(field.shape[1])) for field in fields]))
        values.append(np.asarray(chunk.member("fContent"), dtype=float)[:count])
        if chunk.member("fSumw2") is not None:
            variances.append(np.asarray(chunk.member("fSumw2"), dtype=float)[:count])
    contents = np.concatenate(values)
    filled = contents != 0
    return (
        np.concatenate(bins, axis=1)[:, filled],
        contents[filled],
        np.concatenate(variances)[filled] if variances else None,
    )
