"""Files behind URLs. Failures are raised as the libraries raise them; `reading` words them."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple
from urllib.parse import quote

_DOWNLOAD_BYTES = 2**20
_PARTIAL_CONTENT = 206


class _Answer(NamedTuple):
    """What a web server says when asked for a file's first byte."""

    serves_ranges: bool
    size: int | None
    version: str


def is_remote(path: str) -> bool:
    return bool(re.match(r"[a-z][a-z0-9+]+://", path))


def remote_stamp(url: str) -> tuple[int, str]:
    """The file's size, or 0 if the server keeps it to itself, and what changes with its content."""
    import fsspec

    url, options = _request(url)
    if _is_http(url) and (answer := _ask(url, options, None)).size is not None:
        return answer.size, answer.version
    system, name = fsspec.core.url_to_fs(url, **options)
    info = system.info(name)
    return int(info.get("size") or 0), str(info.get("ETag", info.get("mtime")))


@contextmanager
def remote_source(url: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield what `uproot.open` needs for `url`: its first argument, and further keywords.

    A web server that cannot send parts of a file sends all of it, into a temporary file.
    """
    url, options = _request(url)
    if _is_http(url):
        with tempfile.TemporaryFile() as copy:
            if not _ask(url, options, copy).serves_ranges:
                copy.seek(0)
                yield copy, {}
                return
    yield {url: None}, options


def _is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def _request(url: str) -> tuple[str, dict[str, Any]]:
    """The URL and fsspec's options with which a signature reaches the server byte for byte."""
    if not _is_http(url):
        return url, {}
    import fsspec.config

    # Only what cannot stand in a request is escaped: spaces, other alphabets, a lone per cent sign.
    escaped = re.sub(r"[^!-~]|%(?![0-9a-fA-F]{2})", lambda found: quote(found[0]), url)
    configured = fsspec.config.conf.get("http", {}).get("client_kwargs", {})
    return escaped, {"encoded": True, "client_kwargs": configured | {"requote_redirect_url": False}}


def _ask(url: str, options: dict[str, Any], copy: IO[bytes] | None) -> _Answer:
    """Ask for the first byte. If the whole file comes instead, it goes into `copy`.

    This is a GET, because a signature holds for one method, and HEAD does not reveal ranges.
    """
    import fsspec.asyn

    system = fsspec.filesystem("http", **options)
    headers = system.kwargs.get("headers", {}) | {"Range": "bytes=0-0"}

    async def ask() -> _Answer:
        session = await system.set_session()
        keywords = system.kwargs | {"headers": headers}
        async with session.get(system.encode_url(url), **keywords) as response:
            response.raise_for_status()
            version = str(response.headers.get("ETag"))
            if response.status == _PARTIAL_CONTENT:
                await response.read()  # This frees the connection for the next request.
                total = response.headers.get("Content-Range", "").rpartition("/")[2]
                return _Answer(True, int(total) if total.isdecimal() else None, version)
            if copy is not None:
                async for block in response.content.iter_chunked(_DOWNLOAD_BYTES):
                    copy.write(block)
            return _Answer(False, response.content_length or 0, version)

    answer: _Answer = fsspec.asyn.sync(system.loop, ask)
    return answer
