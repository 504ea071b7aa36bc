"""Find the trees of a file, and those that ``--tree`` means."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from hep_pileup._errors import BadFileError, DataError
from hep_pileup._formats.events.root_file.cursor import Key
from hep_pileup._formats.events.root_file.store import Store
from hep_pileup._formats.files import choose

TTREES = ("TTree", "TNtuple", "TNtupleD")
CHAIN = "TChain"
# ALICE writes a directory for each time frame, with the same trees in each.
_TIME_FRAME = re.compile(r"^[DT]F_\d+/")
# Classes that are sure to hold no tree, so that nobody needs to look inside.
_PLAIN = re.compile(r"TH[123n].*|TProfile.*|TGraph.*|TObjString|TNamed|TParameter<.*")


class Found(NamedTuple):
    """A tree. It has no `key` of its own if it is in a list. `model` has uproot decode it."""

    name: str
    classname: str
    key: Key | None
    model: Callable[[], Any]


def is_tree(classname: str) -> bool:
    return classname in TTREES or classname.endswith("RNTuple")


def all_trees(store: Store) -> list[Found]:
    """Each tree once, whatever autosave cycles it has: those with keys, then those in lists."""
    keys = dict(store.objects())
    return [*_with_keys(store, keys.items()), *_in_lists(store, keys)[0]]


def chosen_chain(keys: Mapping[str, Key], wanted: str | None) -> Key | None:
    """The TChain called `wanted`, or the only one of a file without trees."""
    chains = [name for name, key in keys.items() if key.classname == CHAIN]
    if wanted is not None:
        chains = [name for name in chains if f"/{name}".endswith("/" + wanted.strip("/"))]
    trees = [name for name, key in keys.items() if is_tree(key.classname)]
    if len(chains) != 1 or (trees and (wanted is None or wanted.strip("/") in trees)):
        return None
    return keys[chains[0]]


def chosen_trees(store: Store, wanted: str | None) -> list[Found]:
    """The tree called `wanted` or the only one, all that match a pattern, or all time frames."""
    wanted, keys = wanted and wanted.strip("/"), {}
    for name, key in store.objects():
        if name == wanted and is_tree(key.classname):
            return list(_with_keys(store, [(name, key)]))
        keys[name] = key
    if chain := chosen_chain(keys, wanted):
        store.record(chain.seek, chain.size)  # It may just be damaged.
        raise DataError(f"{store.path}: holds a TChain. Give it as the only input, and on disk.")
    trees = list(_with_keys(store, keys.items()))
    is_pattern = bool(wanted and re.search(r"[*?[]", wanted))
    if is_pattern or not _matching(trees, wanted):
        listed, closed = _in_lists(store, keys)
        trees += listed
        if closed and not _matching(trees, wanted):
            raise DataError(f"{store.path}: no tree was found, but {closed[0]}.")
    matches = _matching(trees, wanted)
    kinds = list(dict.fromkeys(_TIME_FRAME.sub(lambda m: m[0][:3] + "*/", t.name) for t in matches))
    if len(kinds) == 1 or (matches and is_pattern):
        return matches
    if matches and wanted:
        raise DataError(
            f"{store.path}: several trees are called {wanted!r}: {', '.join(kinds[:30])}. Choose "
            f"one, or read them all with --tree '*/{wanted}'."
        )
    chains = [name for name, key in keys.items() if key.classname == CHAIN]
    choose(store.path, wanted, kinds or [*(tree.name for tree in trees), *chains], "tree", "--tree")
    raise BadFileError(f"{store.path}: no tree {wanted!r}.")


def _matching(trees: list[Found], wanted: str | None) -> list[Found]:
    if wanted is None:
        return trees
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: name.endswith("/" + wanted),
        lambda name: fnmatchcase(name, wanted) or fnmatchcase(name, "*/" + wanted),
    ]
    return next(filter(None, ([tree for tree in trees if test(tree.name)] for test in tests)), [])


def _with_keys(store: Store, keys: Iterable[tuple[str, Key]]) -> Iterator[Found]:
    for name, key in keys:
        if is_tree(key.classname):
            yield Found(name, key.classname, key, partial(_model, store, name))


def _model(store: Store, name: str) -> Any:
    from hep_pileup._formats.containers import walk

    return next(entry for entry in walk(store.directory) if entry.path == name).get()


def _in_lists(store: Store, keys: dict[str, Key]) -> tuple[list[Found], list[str]]:
    """The trees in lists and folders, and a remark on each container that cannot be looked into."""
    if all(is_tree(key.classname) or _PLAIN.fullmatch(key.classname) for key in keys.values()):
        return [], []
    from hep_pileup._formats.containers import walk

    trees, closed = [], []
    for entry in walk(store.directory):
        if entry.problem:
            entry.verify()
            closed.append(f"the contents of {entry.path!r} cannot be listed: {entry.problem}")
        elif entry.classname in TTREES and entry.path not in keys and not entry.shadowed:
            trees.append(Found(entry.path, entry.classname, None, entry.get))
    return trees, closed
