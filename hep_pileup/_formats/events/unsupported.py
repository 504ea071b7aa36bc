"""Tell a healthy file that we cannot read from a damaged one, which ``skip_bad`` may leave out."""

from collections.abc import Iterator
from contextlib import contextmanager

from hep_pileup._errors import DataError, PileupError
from hep_pileup._formats.files import reading

TOO_DEEP = "it holds lists within lists in another form than two levels of vectors"


class UnsupportedError(Exception):
    """Sound bytes are laid out in a way that we do not read. The message completes a sentence."""


@contextmanager
def decoding(path: str, what: str) -> Iterator[None]:
    """Like `reading`, and say that `what` is unsupported if it turns out to be."""
    with reading(path):
        try:
            yield
        except UnsupportedError as error:
            raise DataError(f"{path}: {what} is not supported: {error}.") from error


@contextmanager
def left_to_uproot() -> Iterator[None]:
    """For uproot's work on bytes that have passed their checks, so that a failure is no damage."""
    try:
        yield
    except (PileupError, UnsupportedError, OSError, MemoryError):
        raise
    except Exception as error:
        import uproot

        message = str(error).strip().partition("\n")[0].rstrip(".")
        raise UnsupportedError(
            f"uproot {uproot.__version__} fails on it ({type(error).__name__}: {message})"
        ) from error
