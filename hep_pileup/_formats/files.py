"""From a file to an open ROOT directory, with errors that name it."""

import errno
import os
import re
import struct
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, TypeVar

from hep_pileup._errors import (
    BadFileError,
    DataError,
    Note,
    PileupError,
    UsageError,
    public_url,
    suggest,
)
from hep_pileup._formats.compression import inflate
from hep_pileup._formats.remote.urls import is_remote as is_remote
from hep_pileup._formats.remote.urls import remote_source
from hep_pileup._options.checks import as_list
from hep_pileup._types import Json, PathLike
from hep_pileup._uproot.old_compression import teach_uproot
from hep_pileup._waiting import VARIABLE, patience, waiting_for

_T = TypeVar("_T")
_RETRY_SECONDS = (0.5, 2, 8)
FILE_OPTIONS = (
    "config", "edges", "centrality", "npart", "bad_runs", "map", "efficiency", "trigger_efficiency",
    "model", "model_singles", "model_pairs", "classes", "volume", "baryons", "antibaryons",
    "response", "uncut",
)  # fmt: skip
# What code raises when a library is not as it expects. Wrong bytes raise other errors.
_MISMATCHES = (AttributeError, ImportError, NameError, TypeError)
# uproot's errors for a layout that it does not know, by name, because they are not public.
_UNSUPPORTED = ("NotImplementedError", "UnknownInterpretation", "CannotBeAwkward")
# These say nothing about the file.
_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOSPC, errno.EDQUOT)
# The HTTP statuses with which a second try would end too.
_MISSING, _REFUSED = (404, 410), (400, 401, 403)


class RemoteError(BadFileError):
    """A remote read failed, perhaps only in passing."""


class SilenceError(BadFileError):
    """A server has not answered for so long that it is not asked again."""


def with_retries(attempt: Callable[[], _T]) -> _T:
    """Call `attempt` again, after growing pauses, while a remote read fails."""
    for pause in _RETRY_SECONDS:
        try:
            return attempt()
        except RemoteError:
            time.sleep(pause)
    return attempt()


def skip_note(skipped: Sequence[Json]) -> tuple[Note, ...]:
    """The warning about files that were left out, if any were."""
    reasons = " ".join(record["reason"] for record in skipped[:5]) + " ..." * (len(skipped) > 5)
    return (Note(f"Skipped {len(skipped)} file(s). {reasons}"),) if skipped else ()


def all_skipped(skipped: Sequence[Json]) -> DataError:
    """The error for a run that has no file left."""
    return DataError(f"Every input was skipped. The first: {skipped[0]['reason']}")


def absolute(path: str) -> str:
    """How records name a file. A URL loses its secrets, so it may no longer open."""
    return public_url(path) if is_remote(path) else os.path.abspath(path)


def named_by(holder: str, name: str) -> str:
    """The file that the ROOT file `holder` refers to: beside it, or else in the current folder."""
    name = re.sub(r"^file:(//)?", "", name)
    if is_remote(name) or os.path.isabs(name := os.path.expanduser(name)):
        return name
    if is_remote(holder):
        address, mark, query = holder.partition("?")
        return f"{address.rpartition('/')[0]}/{name}{mark}{query}"
    beside = os.path.join(os.path.dirname(holder), name)
    found = [path for path in (beside, name) if os.path.exists(path)]
    if len(found) == 2 and not os.path.samefile(beside, name):
        raise DataError(
            f"{holder}: refers to {name!r}, which lies both beside it and in the current folder. "
            "Run the command in a folder where only the right one is found."
        )
    return found[0] if found else beside


@contextmanager
def open_root(path: str) -> Iterator[Any]:
    """Open a ROOT file that was closed properly. Any failure to read it names the file."""
    import uproot

    teach_uproot(inflate)
    with reading(path), ExitStack() as stack:
        if is_remote(path):
            with waiting_for(path):
                source, options = stack.enter_context(remote_source(path))
        else:
            # An open file keeps uproot from taking colons or brackets in the path for syntax.
            source, options = stack.enter_context(open(path, "rb")), {}
        if not isinstance(source, dict):
            _check_size(path, source)
        directory = stack.enter_context(
            uproot.open(source, object_cache=None, array_cache=None, use_threads=False, **options)
        )
        if directory.file.fSeekFree == 0:
            raise BadFileError(
                f"{path}: was never closed (its job was killed or still runs), so it may lack "
                "events."
            )
        yield directory


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn whatever a file makes its decoders raise into an error that names it.

    Only a fault of the file itself becomes a `BadFileError`, which ``skip_bad`` passes over.
    """
    try:
        yield
    except (PileupError, MemoryError):
        raise
    except Exception as error:
        # A traceback would print the cause, and in it the whole URL.
        has_secrets = is_remote(path) and public_url(path) != path
        raise _explained(path, error) from (None if has_secrets else error)


def _explained(path: str, error: Exception) -> DataError:
    name, reason = public_url(path) if is_remote(path) else path, _first_line(error)
    if any(kind.__name__ in _UNSUPPORTED for kind in type(error).__mro__):
        return DataError(f"{name}: has a layout that uproot does not support: {reason}.")
    if isinstance(error, ImportError):
        return DataError(f"{name}: reading it needs a package that is missing: {reason}.")
    if isinstance(error, _MISMATCHES) or type(error) is KeyError:
        import uproot

        return DataError(
            f"{name}: hep-pileup cannot read it with uproot {uproot.__version__} "
            f"({type(error).__name__}: {reason}). If ROOT reads the file, try another version of "
            "uproot, and report this."
        )
    if isinstance(error, OSError) and error.errno in _EXHAUSTED:
        return DataError(f"{name}: this machine cannot read it now: {error.strerror}.")
    if is_remote(path):
        return _remote_failure(path, error)
    if isinstance(error, FileNotFoundError):
        return BadFileError(f"{path}: {_why_missing(path)}.")
    if isinstance(error, PermissionError) and os.path.isdir(path):
        return BadFileError(f"{path}: this folder cannot be listed: {error.strerror}.")
    if isinstance(error, OSError) and error.strerror:
        return BadFileError(f"{path}: cannot be read: {error.strerror}.")
    return BadFileError(f"{path}: is damaged: {reason}.")


def _why_missing(path: str) -> str:
    if os.path.islink(path):
        return "is a link to nothing"
    file = path.rpartition(":")[0]
    if os.path.isfile(file):
        return f"no such file. Give {file} alone, and name what is in it with --tree or --hist"
    return "no such file"


def _remote_failure(url: str, error: BaseException) -> BadFileError:
    # fsspec reports a server that cannot be reached as a missing file, with the cause attached.
    if isinstance(error, FileNotFoundError) and error.__cause__:
        error = error.__cause__
    name, status = public_url(url), getattr(error, "status", None)
    # XRootD quotes the query without the rest of the URL.
    reason = re.sub(r"\?\S+|^\[Errno \d+\] ", "", _first_line(error))
    if isinstance(error, FileNotFoundError) or status in _MISSING:
        return BadFileError(f"{name}: no such file.")
    if isinstance(error, TimeoutError):
        return SilenceError(
            f"{name}: its server has not answered for {patience():g} s. To wait longer, set "
            f"{VARIABLE} to the seconds."
        )
    if status:
        reason = f"{status} {getattr(error, 'message', '')}".strip()
    if isinstance(error, PermissionError) or status in _REFUSED:
        return BadFileError(
            f"{name}: the server refuses it ({reason}). Check the login, or renew the token."
        )
    return RemoteError(f"{name}: cannot be read: {reason}.")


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
    text = os.path.expanduser(reference)
    path, colon, name = text.rpartition(":")
    # A URL has colons before its port, and in the times of a signed query.
    within_url = is_remote(text) and (path.count("/") < 3 or "=" in name)
    if not colon or os.path.exists(text) or within_url:
        return text, None
    if not path or not name:
        raise UsageError(f"{option} needs FILE:NAME, not {text!r}.")
    return path, name


def option_files(options: Mapping[str, object]) -> list[str]:
    """The local files that options name, as ``FILE``, ``FILE:HIST`` or ``NAME=FILE:HIST``."""
    found = []
    for key in FILE_OPTIONS:
        given = options.get(key)
        for value in given.values() if isinstance(given, Mapping) else as_list(given):
            if isinstance(value, str | os.PathLike):
                texts = [os.fspath(value), os.fspath(value).partition("=")[2]]
                texts = [os.path.expanduser(text) for text in texts]
                texts += [text.rpartition(":")[0] for text in texts]
                found += [os.path.abspath(text) for text in texts if os.path.isfile(text)]
    if isinstance(variations := options.get("variations"), Mapping):
        for changes in variations.values():
            if isinstance(changes, Mapping):
                found += option_files({str(k).replace("-", "_"): v for k, v in changes.items()})
    return found


def _check_size(path: str, file: IO[bytes]) -> None:
    header, size = file.read(32), file.seek(0, os.SEEK_END)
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
