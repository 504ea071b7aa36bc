"""A progress bar on standard error, for work that takes long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_SECONDS = 1


@contextmanager
def progress_bar(
    label: str, total: float | None, unit: str, *, show: bool | None
) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances the bar. It appears after one second.

    With ``show=None`` the bar is drawn only on a terminal.
    """
    if not (sys.stderr and sys.stderr.isatty() if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm  # Slow to import.

    with tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        delay=_DELAY_SECONDS,
        leave=False,
    ) as bar:
        yield bar.update
