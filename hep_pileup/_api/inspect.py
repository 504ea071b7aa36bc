"""`inspect`: what a file holds, and a command to start from."""

import os

from hep_pileup._formats.contents import list_contents
from hep_pileup._types import Json, PathLike


def inspect(path: PathLike) -> Json:
    """List the usable contents of a ROOT file, as JSON values.

    The keys are ``path``, ``kind`` (``result``, ``filled`` or ``other``), ``trees``,
    ``histograms``, and ``command``: a guess at a command to start from, or None.
    """
    return list_contents(os.path.expanduser(os.fspath(path)))
