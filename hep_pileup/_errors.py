"""The package's exceptions and warnings, and helpers for their messages."""

import difflib
import importlib
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType, ModuleType
from typing import NewType, TypeVar, cast

_T = TypeVar("_T")
_HIDDEN = "***"
# A URL within a sentence ends before the punctuation that follows it. If its path has a space, the
# query is known by the file's ending.
_URL = r"""(?:[a-z][a-z0-9+]+://|\.(?:root|parquet|csv|npz)\?)(?:Bearer |\S)*[^\s'"):.,;]"""


class PileupError(Exception):
    """Base of every error that the package raises on purpose."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*without_secrets(arguments))


class UsageError(PileupError, ValueError):
    """An option is wrong whatever the data hold. The command exits with status 2."""


class DataError(PileupError, ValueError):
    """A file or its contents cannot be used. The command exits with status 1."""


class BadFileError(DataError):
    """One file is missing, damaged or lacks the object asked for. ``skip_bad`` goes on."""


class FitError(DataError):
    """The pileup cannot be fitted. Whoever knows the options adds what to do about that `cause`."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class PileupWarning(UserWarning):
    """The result stands, but needs a look. Results keep these in ``meta["warnings"]``."""


# The text of a warning. Write ``Note("...")`` where the doubt arises, and hand it up to the public
# function, which passes it to `warn`. A test looks for each such text in docs/warnings.md.
Note = NewType("Note", str)


def warn(*notes: Note) -> None:
    """Issue a `PileupWarning` for each, which points at the caller's own line."""
    package, level = str(Path(__file__).parent), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(without_secrets(note), PileupWarning, stacklevel=level)


def without_secrets(value: _T) -> _T:
    """A text, or JSON values, with the passwords and tokens of all URLs in it hidden."""
    hidden: object = value
    if isinstance(value, str) and "://" in value:
        hidden = re.sub(_URL, lambda url: public_url(url[0]), value)
    elif isinstance(value, dict):
        hidden = {key: without_secrets(item) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        items = [without_secrets(item) for item in value]
        hidden = items if isinstance(value, list) else tuple(items)
    return cast("_T", hidden)


def public_url(url: str) -> str:
    """`url` without its login, and without the values in its query, except a ROOT file's name."""
    address, mark, query = re.sub(r"://[^/]*@", f"://{_HIDDEN}@", url).partition("?")
    if not query:
        return address + mark
    return address + mark + "&".join(map(_public_parameter, query.split("&")))


def _public_parameter(parameter: str) -> str:
    if re.fullmatch(r"\w+=[\w/%.-]+\.root", parameter):
        return parameter
    # A token without a name can end in equals signs too.
    name = re.match(r"[\w.-]+=(?=[^=])", parameter)
    return (name[0] if name else "") + _HIDDEN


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
