"""From the user's inputs to a list of files, and from a file to an open ROOT directory."""

import glob
import os
import re
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, TypeVar

from hep_pileup._errors import BadFileError, DataError, PileupError, UsageError, require, suggest
from hep_pileup._formats.text import read_lines
from hep_pileup._options.checks import as_list
from hep_pileup._types import Json, PathLike

Inputs: TypeAlias = PathLike | Iterable[PathLike]

_T = TypeVar("_T")
_RETRY_SECONDS = (0.5, 2, 8)
_LIST_SUFFIXES = (".list", ".lst", ".lis", ".txt", ".dat", ".csv")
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


def listed(inputs: object) -> object:
    """`inputs`, or a list of them if they come from an iterator such as `Path.glob`."""
    return list(inputs) if isinstance(inputs, Iterator) else inputs


def are_paths(inputs: object) -> TypeGuard[Inputs]:
    """Whether `inputs` is a path or a non-empty collection of paths, not data in memory."""
    if isinstance(inputs, list | tuple | set | frozenset):
        return bool(inputs) and all(isinstance(item, str | os.PathLike) for item in inputs)
    return isinstance(inputs, str | os.PathLike)


def find_files(inputs: Inputs) -> tuple[list[str], list[str]]:
    """Expand globs and list files. Return the ROOT files, and the list files that named them."""
    files: dict[object, str] = {}
    lists: list[str] = []

    def add(entry: str, origin: str) -> None:
        for path in _matches(entry.removeprefix("file://"), origin):
            if _is_list(path):
                if any(os.path.samefile(path, other) for other in lists):
                    raise DataError(f"The list {path} is given twice{origin}.")
                lists.append(path)
                for number, item in _listed(path):
                    add(item, f" ({path}, line {number})")
                continue
            identity = _identity(path)
            if identity in files:
                also = "" if files[identity] == path else f", also as {files[identity]}"
                raise DataError(f"{path} is given twice{also}{origin}.")
            files[identity] = path

    for entry in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        add(os.fspath(entry), "")
    if not files:
        raise DataError(f"No input files{' in ' + ', '.join(lists) if lists else ''}.")
    return list(files.values()), lists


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


def _matches(entry: str, origin: str) -> list[str]:
    if is_remote(entry):
        if entry.startswith(("root://", "roots://")):
            require("fsspec_xrootd", extra="xrootd", purpose=f"Reading {entry}")
        if "*" not in entry.partition("?")[0]:
            return [entry]
        import fsspec

        with reading(entry):
            system, pattern = fsspec.core.url_to_fs(entry)
            found = [system.unstrip_protocol(name) for name in system.glob(pattern)]
    else:
        entry = os.path.expanduser(entry)
        if os.path.lexists(entry) or not glob.has_magic(entry):
            return [entry]
        # Brackets are first taken as part of a name, as in "run[1]/*.root".
        found = glob.glob(entry.replace("[", "[[]"), recursive=True)
        found = found or glob.glob(entry, recursive=True)
    if not found:
        raise DataError(f"No file matches {entry!r}{origin}.")
    return sorted(found)


def _is_list(path: str) -> bool:
    if is_remote(path) or not os.path.exists(path) or os.path.isdir(path):
        return False
    if ".root" in Path(path).name and not path.endswith(_LIST_SUFFIXES):
        return False
    if not os.path.isfile(path):
        return True  # A pipe, which cannot be peeked into.
    with reading(path), open(path, "rb") as file:
        start = file.read(5)
    return start != b"root\0"


def _listed(path: str) -> Iterator[tuple[int, str]]:
    """The entries of a list. A relative one counts from here, or else from the list's folder."""

    def located(entry: str) -> str | None:
        options = [os.path.expanduser(entry), os.path.join(os.path.dirname(path), entry)]
        return next(
            (o for o in options if os.path.lexists(o) or glob.glob(o, recursive=True)), None
        )

    for index, (number, line) in enumerate(read_lines(path)):
        whole = line.strip("\"',;")
        if located(whole):
            entries = [whole]
        else:
            parts = re.findall(r""""([^"]+)"|'([^']+)'|([^\s,;"']+)""", line)
            entries = ["".join(part) for part in parts]
            if index == 0 and not any(re.search(r"[/*]|\.\w", e) or located(e) for e in entries):
                continue  # A header.
            # File catalogues print the number of events after each name.
            entries = [entry for entry in entries if not entry.isdigit() or len(entries) == 1]
            if not all(".root" in entry or located(entry) for entry in entries):
                entries = [whole]
        for entry in entries:
            yield number, located(entry) or entry


def _identity(path: str) -> object:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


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
