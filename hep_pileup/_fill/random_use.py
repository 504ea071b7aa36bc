"""Catch the uses of rndm() for which TTree::Draw would draw more numbers than one."""

from collections import Counter
from collections.abc import Mapping, Sequence

from hep_pileup._errors import Note, UsageError
from hep_pileup._expression.entries import RANDOM
from hep_pileup._expression.functions import REDUCTIONS, plain_name
from hep_pileup._expression.nodes import Call, Name, Node, Number
from hep_pileup._expression.resolve import reached


def check_random(nodes: Sequence[Node], definitions: Mapping[str, Node]) -> list[Note]:
    """Refuse a random number for each track, and return a warning if one number is used twice."""
    # A bare rndm counts wherever it stands, unlike a name that the user defined.
    written = {name: node for name, node in definitions.items() if name != RANDOM}
    everything = reached(
        nodes, written if _sequence(Name(RANDOM), definitions) == 0 else definitions
    )
    for node in everything:
        if isinstance(node, Call) and plain_name(node.function) in REDUCTIONS:
            inside = reached(node.arguments, definitions)
            if any(_sequence(part, definitions) is not None for part in inside):
                raise UsageError(
                    f"{RANDOM}() gives one number for each event, not one for each track, so it "
                    f"cannot stand within {node.function}(...)."
                )
    uses = Counter(_sequence(node, definitions) for node in everything)
    twice = any(count > 1 for sequence, count in uses.items() if sequence is not None)
    note = Note(
        f"{RANDOM}() stands in several places, and gives the same number in all of them, where "
        f"ROOT would draw anew. For independent numbers write {RANDOM}(1), {RANDOM}(2) and so on. "
        "If you mean the same number, name it with --define."
    )
    return [note] if twice else []


def _sequence(node: Node, definitions: Mapping[str, Node]) -> float | None:
    """Which of an event's random numbers `node` is, if any."""
    if node == Name(RANDOM) and definitions.get(RANDOM) == Call(RANDOM, ()):
        return 0
    if isinstance(node, Call) and plain_name(node.function) == RANDOM:
        return next((each.value for each in node.arguments if isinstance(each, Number)), 0)
    return None
