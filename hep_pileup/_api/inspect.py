"""`inspect`: what a file holds, and a command to start from."""

import os

from hep_pileup._formats.contents import list_contents
from hep_pileup._formats.paths import Inputs
from hep_pileup._types import Json


def inspect(path: Inputs) -> Json:
    """List the contents of a ROOT file or an event table, as JSON values.

    Of a glob, a list of files, a chain or a Parquet folder it shows the first file.

    The keys are ``path``, ``files`` (how many there are), ``kind`` (``result``, ``filled``, ``qa``
    or ``other``), ``trees``, ``histograms``, ``q_terms`` (by pattern), ``unreadable`` (why, by
    name; each tree has its own), ``hints`` (branches and maps that have their usual names, by
    role), and ``command``: a command to start from, or None where there is no good guess.
    """
    given = [path] if isinstance(path, str | os.PathLike) else path
    return list_contents([os.path.expanduser(each) for each in given])
