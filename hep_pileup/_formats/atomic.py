"""Outputs appear whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hep_pileup._errors import DataError, UsageError
from hep_pileup._types import PathLike


def check_output(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written or must not be replaced, before any work is done."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise UsageError(f"{path}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise UsageError(f"{path}: the folder {target.parent} is not writable.")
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
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        check_output(path, force=force)
        os.replace(temporary, target)
    except OSError as error:
        raise DataError(f"{path}: cannot be written: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_root(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> Iterator[Any]:
    """Like `atomic`, but yield a new ROOT file."""
    import uproot

    with (
        atomic(path, force=force, inputs=inputs) as temporary,
        open(temporary, "w+b") as stream,
        uproot.recreate(stream, compression=uproot.ZLIB(1)) as file,
    ):
        yield file
