"""Limits on the size of a tally, and the search for sentinels such as -999 among real counts."""

from collections.abc import Sequence

import numpy as np

from hep_pileup._data.cells import Cells
from hep_pileup._errors import DataError

MAX_VALUE = 10_000
# Cells that would need a larger histogram are kept as a table.
MAX_CELLS = 25_000_000
# Four counts at order 6 have this many.
MAX_TERMS = 210
_SENTINELS = (-9999, -1000, -999, -99, 999, 9999)


def check_cells(cells: Cells, roles: Sequence[str], where: str, *, partial: bool = False) -> None:
    """Refuse values beyond the limit, or far from all others. `roles` names the axes.

    On a `partial` sample, which may be sparse, only the usual sentinels count as far.
    """
    if not cells.weights.size:
        return
    for axis, (role, row) in enumerate(zip(roles, cells.values, strict=True)):
        extreme = int(row[np.abs(row).argmax()])
        if abs(extreme) > MAX_VALUE:
            raise DataError(f"{where}: {too_large(role, extreme)}")
        if abs(extreme) < 99:
            continue
        sizes = np.flatnonzero(np.bincount(np.abs(row)))
        for gap in np.flatnonzero(np.diff(sizes) > 50):
            rest, far = sizes[gap], np.abs(row) > sizes[gap]
            value = int(row[far][np.abs(row[far]).argmin()])
            isolated = abs(value) > 3 * rest + 50
            events = cells.weights[~far].sum() ** 2 / cells.variances[~far].sum()
            usual = value in _SENTINELS and (isolated or (axis > 0 and value < 0))
            if usual or (isolated and not partial and events >= 100 and far.mean() < 0.5 and rest):
                raise DataError(
                    f"{where}: {role} is {value} in some events, while the others stay within "
                    f"{rest}. Such a sentinel would dominate the high cumulants. Remove it with "
                    "--cut."
                )


def too_large(role: str, value: float) -> str:
    return (
        f"{role} is {value:.10g}, beyond the limit of {MAX_VALUE}. If that is a sentinel, remove "
        "it with --cut."
    )
