"""The types and comments of class members, which a file keeps in its streamer records."""

from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.events.ttree.branches import Member
from hep_pileup._formats.events.unsupported import UnsupportedError, left_to_uproot

# uproot needs tens of milliseconds for a file's records, and the files of a set have the same.
_KNOWN: dict[bytes, dict[tuple[Member, str], tuple[str, str]]] = {}
_MOST_KNOWN = 16


def declaration(store: Store, member: Member, name: str) -> tuple[str, str]:
    """The type of the member `name`, and its comment, which holds a packed float's range."""
    if len(_KNOWN) > _MOST_KNOWN:
        _KNOWN.clear()
    known = _KNOWN.setdefault(store.streamers, {})
    if (member, name) not in known:
        known[member, name] = _look_up(store, member, name)
    return known[member, name]


def _look_up(store: Store, member: Member, name: str) -> tuple[str, str]:
    with left_to_uproot():
        versions = store.directory.file.streamers.get(member.owner, {})
        alike = [info for info in versions.values() if info.member("fCheckSum") == member.checksum]
        info = alike[0] if alike else versions.get(member.version)
        for element in info.elements if info else ():
            if element.name == name:
                return str(element.member("fTypeName")), str(element.member("fTitle"))
    raise UnsupportedError(f"the file does not describe the member {name} of {member.owner}")
