"""Outputs appear whole or not at all."""

import glob
import hashlib
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hep_pileup._errors import DataError, UsageError
from hep_pileup._formats.remote.urls import is_remote
from hep_pileup._types import PathLike

_LONGEST_PREFIX = 50


def check_output(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written or must not be replaced, before any work is done."""
    if is_remote(os.fspath(path)):
        raise UsageError(f"{path}: an output must be a local file. Copy it to the server later.")
    if not os.fspath(path) or os.fspath(path).endswith(os.sep):
        raise UsageError(f"The output {os.fspath(path)!r} needs the name of a file.")
    try:
        _check_target(path, force, inputs)
        _remove_leftovers(Path(path).expanduser().resolve())
    except UsageError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise UsageError(f"{path}: cannot be written: {reason}.") from error


def _check_target(path: PathLike, force: bool, inputs: Iterable[PathLike]) -> None:
    target = Path(path).expanduser()
    # Unlike `exists`, this objects to a name that is too long and to links in a circle.
    with suppress(FileNotFoundError):
        target.stat()
    folder = target.resolve().parent if target.is_symlink() else target.parent
    if not folder.is_dir():
        raise UsageError(f"{path}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK):
        raise UsageError(f"{path}: the folder {folder} is not writable.")
    if not target.exists():
        return
    if not target.is_file():
        raise UsageError(f"{path}: exists and is not a regular file.")
    for source in inputs:
        with suppress(OSError):
            if target.samefile(source):
                raise UsageError(f"{path}: is an input, and an input is never overwritten.")
    if not force:
        raise UsageError(f"{path}: exists. Pass --force (in Python, force=True) to replace it.")


@contextmanager
def atomic(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place once the block succeeds."""
    check_output(path, force=force, inputs=inputs)
    target = Path(path).expanduser().resolve()
    # No "*.root" matches this name, should a killed job leave it behind.
    temporary = target.with_name(f"{_part_prefix(target)}{secrets.token_hex(4)}.part")
    try:
        temporary.touch(exist_ok=False)
        with _locked(temporary):
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                _check_target(path, force, ())
                _keep_permissions(target, temporary)
            os.replace(temporary, target)
    except OSError as error:
        raise DataError(f"{path}: cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _part_prefix(target: Path) -> str:
    name = target.name
    if len(name) > _LONGEST_PREFIX:
        name = name[:_LONGEST_PREFIX] + hashlib.sha256(os.fsencode(name)).hexdigest()[:8]
    return f".{name}."


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """Mark a file as being written, until the block ends or the process dies.

    This yields False if it is marked already, or if the system has no locks.
    """
    with ExitStack() as stack:
        try:
            import fcntl

            fcntl.flock(stack.enter_context(open(path, "rb+")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        except (ImportError, OSError):
            is_ours = False
        yield is_ours


def _remove_leftovers(target: Path) -> None:
    """Those of jobs that were killed while they wrote `target`."""
    for part in target.parent.glob(glob.escape(_part_prefix(target)) + "[0-9a-f]" * 8 + ".part"):
        with suppress(OSError), _locked(part) as is_abandoned:
            if is_abandoned:
                part.unlink()


def _keep_permissions(old: Path, new: Path) -> None:
    # Some file systems have no permissions, and only a member may give a file to a group.
    with suppress(OSError, LookupError):
        shutil.chown(new, group=old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


@contextmanager
def atomic_root(
    path: PathLike, *, force: bool, inputs: Iterable[PathLike] = (), small: bool = False
) -> Iterator[Any]:
    """Like `atomic`, but yield a new ROOT file. A `small` one is made in memory, to save seeks."""
    import uproot

    with atomic(path, force=force, inputs=inputs) as temporary, open(temporary, "w+b") as stream:
        memory: Any = io.BytesIO()
        memory.close = lambda: None
        with uproot.recreate(memory if small else stream, compression=uproot.ZLIB(1)) as file:
            yield file
        if small:
            stream.write(memory.getbuffer())
