"""The package's exceptions and warnings, and helpers for their messages."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType, ModuleType


class PileupError(Exception):
    """Base of every error that the package raises on purpose."""


class UsageError(PileupError, ValueError):
    """An option is wrong whatever the data hold. The command exits with status 2."""


class DataError(PileupError, ValueError):
    """A file or its contents cannot be used. The command exits with status 1."""


class BadFileError(DataError):
    """One file is missing, damaged or lacks the object asked for. ``skip_bad`` goes on."""


class PileupWarning(UserWarning):
    """The result stands, but needs a look. Results keep these in ``meta["warnings"]``."""


def warn(message: str) -> None:
    """Issue a `PileupWarning` that points at the caller's own line."""
    import inspect

    package = str(Path(__file__).parent)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PileupWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the known names close to `name`, or ``""``."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_lower, n=3)
    if not close:
        return ""
    return f" Did you mean {' or '.join(repr(by_lower[match]) for match in close)}?"


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"{purpose} needs the package {module!r}. Install the {extra!r} extra of hep-pileup: "
            f'pip install ".[{extra}]" in its checkout.'
        ) from error
