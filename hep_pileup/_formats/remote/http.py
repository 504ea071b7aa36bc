"""Files on web servers."""

import html
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple
from urllib.parse import quote, unquote, urljoin

from hep_pileup._waiting import patience

SCHEMES = ("http://", "https://")
_DOWNLOAD_BYTES = 2**20
_PARTIAL_CONTENT = 206


class _Answer(NamedTuple):
    """What a web server says when asked for a file's first byte."""

    serves_ranges: bool
    size: int | None
    version: str


def stamp(url: str) -> tuple[int, str] | None:
    answer = _ask(*request(url), None)
    return None if answer.size is None else (answer.size, answer.version)


def list_folder(url: str) -> list[tuple[str, bool]]:
    """The links on a folder's index page that lead to what it holds."""
    import fsspec

    address, mark, query = url.partition("?")
    url, options = request(address.rstrip("/") + "/" + mark + query)
    page = fsspec.filesystem("http", **options).cat_file(url).decode(errors="replace")
    folder, found = url.partition("?")[0], {}
    for link in re.findall(r"""<a\s[^>]*?href=["']([^"'?#]+)""", page, re.IGNORECASE):
        name = unquote(urljoin(folder, html.unescape(link))).removeprefix(unquote(folder))
        if re.fullmatch(r"[^/]+/?", name):
            found[quote(name.rstrip("/"), safe=" !$&'()*+,:;=@[]")] = name.endswith("/")
    return list(found.items())


@contextmanager
def source(url: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """A server that cannot send parts of a file sends all of it, into a temporary file."""
    url, options = request(url)
    with tempfile.TemporaryFile() as copy:
        if not _ask(url, options, copy).serves_ranges:
            copy.seek(0)
            yield copy, {}
            return
    yield {url: None}, options


def request(url: str) -> tuple[str, dict[str, Any]]:
    """The URL and fsspec's options with which a signature reaches the server byte for byte."""
    import aiohttp
    import fsspec.config

    # Only what cannot stand in a request is escaped: spaces, other alphabets, a lone per cent sign.
    escaped = re.sub(r"[^!-~]|%(?![0-9a-fA-F]{2})", lambda found: quote(found[0]), url)
    configured = fsspec.config.conf.get("http", {}).get("client_kwargs", {})
    # Only silence ends a transfer, however long it takes.
    timeout = aiohttp.ClientTimeout(total=None, sock_connect=patience(), sock_read=patience())
    settings = {"timeout": timeout} | configured | {"requote_redirect_url": False}
    return escaped, {"encoded": True, "client_kwargs": settings}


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
