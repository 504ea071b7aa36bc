"""`inspect`: what a file holds, and a command to start from."""

import os

from hep_pileup._formats.contents import list_contents
from hep_pileup._types import Json, PathLike


def inspect(path: PathLike) -> Json:
    """List the contents of a ROOT file or an event table, as JSON values.

    The keys are ``path``, ``kind`` (``result``, ``filled`` or ``other``), ``trees``,
    ``histograms``, ``q_terms`` (by pattern), ``unreadable`` (why, by name; each tree has its own),
    and ``command``: a command to start from, or None where there is no good guess.
    """
    return list_contents(os.path.expanduser(os.fspath(path)))
