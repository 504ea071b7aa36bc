"""Let uproot unpack ROOT's oldest compression, which ROOT still writes and uproot refuses."""

import functools
from collections.abc import Callable
from typing import Any

_OLDEST = b"CS"


@functools.cache
def teach_uproot(inflate: Callable[[memoryview, int], memoryview]) -> None:
    """From now on `inflate` takes such blocks. Nothing changes for any other."""
    import uproot

    usual = uproot.compression.decompress

    @functools.wraps(usual)
    def decompress(
        chunk: Any, cursor: Any, context: Any, packed: int, size: int, *more: Any, **named: Any
    ) -> Any:
        if bytes(cursor.copy().bytes(chunk, len(_OLDEST), context)) != _OLDEST:
            return usual(chunk, cursor, context, packed, size, *more, **named)
        stored = memoryview(cursor.bytes(chunk, packed, context))
        return uproot.source.chunk.Chunk.wrap(chunk.source, bytes(inflate(stored, size)))

    uproot.compression.decompress = decompress
