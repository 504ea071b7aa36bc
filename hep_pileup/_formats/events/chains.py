"""A stored TChain holds no events. It is a list of files, each with the name of its tree."""

from contextlib import closing, suppress

from hep_pileup._errors import BadFileError, DataError
from hep_pileup._formats.events.kinds import kind_of
from hep_pileup._formats.events.root_file.finding import chosen_chain
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.ttree.own_parser import SURPRISES, parse_chain
from hep_pileup._formats.files import named_by, reading


def chained(path: str, wanted: str | None) -> list[tuple[str, str]] | None:
    """The files and trees of the chain that ``--tree`` means, if it means one.

    A file that cannot be read is left for its task to report.
    """
    found = None
    with suppress(BadFileError), reading(path):
        if kind_of(path) == "root":
            with closing(Store(path)) as store:
                if key := chosen_chain(dict(store.objects()), wanted):
                    found = store.record(key.seek, key.size)
    if found is None:
        return None
    try:
        weight, links = parse_chain(found[2], found[0].length)
    except SURPRISES as error:
        raise DataError(f"{path}: the layout of its TChain is not supported: {error}.") from error
    if weight != 1 or not links:
        problem = "a weight of its own. Give its files, and --weight" if links else "no files"
        raise DataError(f"{path}: its TChain has {problem}.")
    return [(named_by(path, link.file), link.tree) for link in links]
