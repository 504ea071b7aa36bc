"""From a file to an open ROOT directory, with errors that name it."""

import os
import re
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from hep_pileup._errors import BadFileError, DataError, PileupError, UsageError, suggest
from hep_pileup._options.checks import as_list
from hep_pileup._types import Json, PathLike

_T = TypeVar("_T")
_RETRY_SECONDS = (0.5, 2, 8)
_FILE_OPTIONS = (
    "config", "edges", "centrality", "npart", "bad_runs", "map", "efficiency", "trigger_efficiency",
    "model", "model_singles", "model_pairs",
)  # fmt: skip


class RemoteError(BadFileError):
    """A remote read failed, perhaps only in passing."""


def with_retries(attempt: Callable[[], _T]) -> _T:
    """Call `attempt` again, after growing pauses, while a remote read fails."""
    for pause in _RETRY_SECONDS:
        try:
            return attempt()
        except RemoteError:
            time.sleep(pause)
    return attempt()


def is_remote(path: str) -> bool:
    return bool(re.match(r"[a-z][a-z0-9+]+://", path))


def check_distinct(records: Iterable[Json]) -> None:
    """Refuse a file that was read twice under two names, as its ROOT UUID shows."""
    seen: dict[tuple[str, Any], str] = {}
    for record in records:
        key = (record["uuid"], record.get("entries"))
        if key in seen:
            raise DataError(
                f"{record['path']} and {seen[key]} are the same file or copies of one (UUID "
                f"{record['uuid']}), so its events would count twice."
            )
        seen[key] = record["path"]


def skip_note(skipped: Sequence[Json]) -> tuple[str, ...]:
    """The warning about files that were left out, if any were."""
    reasons = " ".join(record["reason"] for record in skipped[:5]) + " ..." * (len(skipped) > 5)
    return (f"Skipped {len(skipped)} file(s). {reasons}",) if skipped else ()


def all_skipped(skipped: Sequence[Json]) -> DataError:
    """The error for a run that has no file left."""
    return DataError(f"Every input was skipped. The first: {skipped[0]['reason']}")


def absolute(path: str) -> str:
    return path if is_remote(path) else os.path.abspath(path)


@contextmanager
def open_root(path: str) -> Iterator[Any]:
    """Open a ROOT file that was closed properly. Any failure to read it names the file."""
    import uproot

    with reading(path), ExitStack() as stack:
        if is_remote(path):
            source: Any = {path: None}
        else:
            # An open file keeps uproot from taking colons or brackets in the path for syntax.
            source = stack.enter_context(open(path, "rb"))
            _check_size(path, source.read(32), os.fstat(source.fileno()).st_size)
        directory = stack.enter_context(
            uproot.open(source, object_cache=None, array_cache=None, use_threads=False)
        )
        if directory.file.fSeekFree == 0:
            raise BadFileError(
                f"{path}: was never closed (its job was killed or still runs), so it may lack "
                "events."
            )
        yield directory


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn whatever a damaged file makes its decoders raise into an error that names it."""
    try:
        yield
    except (PileupError, MemoryError):
        raise
    except FileNotFoundError as error:
        # fsspec reports a server that cannot be reached as a missing file, with the cause attached.
        cause = error.__cause__
        if is_remote(path) and cause and getattr(cause, "status", None) != 404:
            raise RemoteError(f"{path}: cannot be read: {_first_line(cause)}.") from error
        raise BadFileError(f"{path}: no such file.") from error
    except NotImplementedError as error:
        raise BadFileError(f"{path}: uproot cannot read it: {_first_line(error)}.") from error
    except Exception as error:
        if "[3011]" in str(error):  # XRootD's code for a missing file.
            raise BadFileError(f"{path}: no such file.") from error
        if is_remote(path):
            raise RemoteError(f"{path}: cannot be read: {_first_line(error)}.") from error
        if isinstance(error, OSError) and error.strerror:
            raise BadFileError(f"{path}: cannot be read: {error.strerror}.") from error
        raise BadFileError(f"{path}: is damaged: {_first_line(error)}.") from error


def choose(path: str, wanted: str | None, candidates: Sequence[str], kind: str, flag: str) -> str:
    """The object called `wanted`, or the only candidate."""
    listing = ", ".join(candidates[:30]) + (", ..." if len(candidates) > 30 else "")
    if not candidates:
        raise BadFileError(f"{path}: holds no {kind}. `hep-pileup inspect` shows what it holds.")
    if wanted is None:
        if len(candidates) > 1:
            raise DataError(f"{path}: choose a {kind} with {flag}. It holds: {listing}.")
        return candidates[0]
    wanted = wanted.strip("/")
    matches = [name for name in candidates if name == wanted]
    matches = matches or [name for name in candidates if name.endswith("/" + wanted)]
    if len(matches) != 1:
        hint = suggest(wanted, candidates) or suggest(
            wanted, [c.split("/")[-1] for c in candidates]
        )
        raise BadFileError(f"{path}: no {kind} {wanted!r}.{hint} It holds: {listing}.")
    return matches[0]


def split_reference(reference: PathLike, option: str) -> tuple[str, str | None]:
    """Split ``FILE:NAME``. The name may be left out."""
    text = os.fspath(reference)
    path, colon, name = text.rpartition(":")
    if not colon or os.path.exists(text) or (is_remote(text) and path.count("/") < 3):
        return text, None
    if not path or not name:
        raise UsageError(f"{option} needs FILE:NAME, not {text!r}.")
    return path, name


def option_files(options: Mapping[str, object]) -> list[str]:
    """The local files that options name, as ``FILE``, ``FILE:HIST`` or ``NAME=FILE:HIST``."""
    found = []
    for key in _FILE_OPTIONS:
        given = options.get(key)
        for value in given.values() if isinstance(given, Mapping) else as_list(given):
            if isinstance(value, str | os.PathLike):
                texts = [os.fspath(value), os.fspath(value).partition("=")[2]]
                texts += [text.rpartition(":")[0] for text in texts]
                found += [os.path.abspath(text) for text in texts if os.path.isfile(text)]
    if isinstance(variations := options.get("variations"), Mapping):
        for changes in variations.values():
            if isinstance(changes, Mapping):
                found += option_files({str(k).replace("-", "_"): v for k, v in changes.items()})
    return found


def _check_size(path: str, header: bytes, size: int) -> None:
    if not size:
        raise BadFileError(f"{path}: is empty.")
    if not header.startswith(b"root") or len(header) < 32:
        raise BadFileError(f"{path}: is not a ROOT file.")
    (version,) = struct.unpack_from(">i", header, 4)
    (end,) = struct.unpack_from(">q" if version >= 1_000_000 else ">i", header, 12)
    if size < end:
        raise BadFileError(f"{path}: is truncated: it has {size} of {end} bytes.")


def _first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
