"""Unpack ROOT's compressed blocks, and check their sizes and checksums.

zlib goes through libdeflate, which is twice as fast as uproot's default.
"""

from collections.abc import Callable

import deflate

# Two letters for the algorithm, its version, and the 24-bit sizes before and after unpacking.
_HEADER_BYTES = 9
_LZ4_CHECKSUM_BYTES = 8


def inflate(payload: memoryview, size: int) -> memoryview:
    """The `size` bytes in `payload`, which is not compressed if it has that size already."""
    if len(payload) == size:
        return payload
    blocks = []
    while len(payload):
        header = bytes(payload[:_HEADER_BYTES])
        packed, unpacked = (int.from_bytes(header[at : at + 3], "little") for at in (3, 6))
        end = _HEADER_BYTES + packed
        if end > len(payload) or unpacked > size:
            raise ValueError("a compressed block has the wrong size")
        if header[:2] not in _ALGORITHMS:
            raise ValueError("a compressed block names no algorithm that ROOT has")
        blocks.append(_ALGORITHMS[header[:2]](payload[_HEADER_BYTES:end], unpacked))
        payload = payload[end:]
    data = blocks[0] if len(blocks) == 1 else b"".join(blocks)
    if len(data) != size:
        raise ValueError("compressed data unpack to the wrong size")
    return memoryview(data)


def _zstd(block: memoryview, size: int) -> memoryview:
    import cramjam

    output = memoryview(bytearray(size))
    return output[: cramjam.zstd.decompress_into(block, output)]


def _lz4(block: memoryview, size: int) -> memoryview:
    import cramjam
    import xxhash

    checksum, packed = block[:_LZ4_CHECKSUM_BYTES], block[_LZ4_CHECKSUM_BYTES:]
    if xxhash.xxh64_digest(packed) != checksum:
        raise ValueError("an LZ4 block fails its checksum")
    return memoryview(cramjam.lz4.decompress_block(packed, output_len=size))


def _lzma(block: memoryview, _: int) -> memoryview:
    import cramjam

    return memoryview(cramjam.xz.decompress(block))


_ALGORITHMS: dict[bytes, Callable[[memoryview, int], memoryview | bytearray]] = {
    b"ZL": deflate.zlib_decompress,
    b"CS": deflate.deflate_decompress,  # ROOT's oldest: the same without a checksum.
    b"ZS": _zstd,
    b"L4": _lz4,
    b"XZ": _lzma,
}
