"""What can be asked of a URL, whatever its protocol."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hep_pileup._formats.remote import http, xrootd
from hep_pileup._waiting import waiting_for


def is_remote(path: str) -> bool:
    return bool(re.match(r"[a-z][a-z0-9+]+://", path))


def server_of(url: str) -> str:
    return "/".join(url.split("/")[:3])


def remote_stamp(url: str) -> tuple[int, str]:
    """The file's size, or 0 if the server keeps it to itself, and what changes with its content."""
    with waiting_for(url):
        if url.startswith(xrootd.SCHEMES):
            return xrootd.stamp(url)
        if url.startswith(http.SCHEMES) and (found := http.stamp(url)):
            return found
        system, name = _file_system(url)
        info = system.info(name)
        return int(info.get("size") or 0), str(info.get("ETag", info.get("mtime")))


def list_remote(url: str) -> list[tuple[str, bool]]:
    """The names in a folder, and whether each is a folder."""
    with waiting_for(url):
        if url.startswith(xrootd.SCHEMES):
            return xrootd.list_folder(url)
        if url.startswith(http.SCHEMES):
            return http.list_folder(url)
        system, name = _file_system(url)
        return [
            (entry["name"].rstrip("/").rpartition("/")[2], entry["type"] == "directory")
            for entry in system.ls(name, detail=True)
        ]


@contextmanager
def remote_source(url: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield what `uproot.open` needs for `url`: its first argument, and further keywords."""
    if url.startswith(xrootd.SCHEMES):
        with xrootd.File(url) as file:
            yield file, {}
    elif url.startswith(http.SCHEMES):
        with http.source(url) as found:
            yield found
    else:
        yield {url: None}, {}


def _file_system(url: str) -> tuple[Any, str]:
    """Of fsspec, without what it remembers from an earlier fill."""
    import fsspec

    url, options = http.request(url) if url.startswith(http.SCHEMES) else (url, {})
    system, name = fsspec.core.url_to_fs(url, **options)
    system.invalidate_cache()
    return system, name
