"""A TTree's header from uproot's models: the slow way, which knows every version of ROOT."""

from typing import Any

import numpy as np

from hep_pileup._formats.events.ttree.branches import Basket, Branch, Leaf, Member, TreeHeader
from hep_pileup._formats.events.unsupported import UnsupportedError, left_to_uproot


def tree_header(tree: Any) -> TreeHeader:
    # The trees of ROOT 3, whose layout Geant4 still writes, have no weight and no aliases.
    branches, weight = tree.branches, float(tree.all_members.get("fWeight", 1))
    names = [str(branch.name) for branch in branches]
    entries, aliases = (
        int(tree.num_entries),
        dict(tree.aliases if tree.has_member("fAliases") else {}),
    )
    return TreeHeader(entries, weight, aliases, names, lambda top: _branch(branches[top]))


def _branch(model: Any) -> Branch:
    written = int(model.member("fWriteBasket"))
    seeks, firsts = (np.asarray(model.member(name)) for name in ("fBasketSeek", "fBasketEntry"))
    flushed = int(np.count_nonzero(seeks[:written]))
    in_header = model.num_entries > 0 and (flushed < written or firsts[written] < model.num_entries)
    embedded, problem = [], ""
    try:
        with left_to_uproot():
            embedded = [_basket(basket) for basket in model.embedded_baskets] if in_header else []
    except UnsupportedError as error:
        problem = str(error)
    member = None
    if model.has_member("fStreamerType"):
        numbers = ("fCheckSum", "fClassVersion", "fID", "fType", "fStreamerType")
        member = Member(
            str(model.member("fClassName")),
            *(int(model.member(name, none_if_missing=True) or 0) for name in numbers),
        )
    return Branch(
        name=str(model.name),
        problem=problem,
        classname=model.classname,
        title=str(model.title),
        leaves=[_leaf(leaf) for leaf in model.member("fLeaves")],
        children=[_branch(child) for child in model.branches],
        member=member,
        entries=int(model.num_entries),
        firsts=firsts[: written + 1],
        seeks=seeks[:written],
        sizes=np.asarray(model.member("fBasketBytes"))[:written],
        embedded=dict(enumerate(embedded, flushed)),
        compression_factor=model.member("fTotBytes") / max(model.member("fZipBytes"), 1),
    )


def _leaf(model: Any) -> Leaf:
    counter = model.member("fLeafCount")
    return Leaf(
        classname=model.classname,
        name=str(model.member("fName")),
        title=str(model.member("fTitle")),
        length=int(model.member("fLen")),
        unsigned=bool(model.member("fIsUnsigned")),
        counter=None if counter is None else str(counter.member("fName")),
    )


def _basket(model: Any) -> Basket:
    offsets = model.byte_offsets
    starts = None if offsets is None else np.asarray(offsets[:-1], np.int64)
    return Basket(int(model.num_entries), np.asarray(model.data), starts)
