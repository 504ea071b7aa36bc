"""Check an expression's names and functions, and find the branches that it reads."""

from collections.abc import Collection, Iterable, Mapping

from hep_pileup._errors import DataError, Note, UsageError, suggest
from hep_pileup._expression.entries import ENTRY, LOCAL_ENTRY, RANDOM, SEED
from hep_pileup._expression.functions import ARGUMENTS, REDUCTIONS, SIZE, plain_name
from hep_pileup._expression.nodes import Call, Chain, Name, Node, Number, children, walk
from hep_pileup._expression.parse import parse

# Definitions included. Python's own recursion limit lies several times deeper.
MAX_TOTAL_DEPTH = 100
# These hold unless a branch has the name.
_KNOWN: dict[str, Node] = {
    **dict.fromkeys(["pi", "np.pi", "math.pi", "M_PI"], Call("TMath::Pi", ())),
    "M_PI_2": Call("TMath::PiOver2", ()),
    "M_PI_4": Call("TMath::PiOver4", ()),
    "M_E": Call("TMath::E", ()),
    "M_SQRT2": Call("TMath::Sqrt2", ()),
    RANDOM: Call(RANDOM, ()),
}


def check_functions(node: Node, maps: Mapping[str, int], option: str) -> None:
    """Refuse unknown functions and wrong numbers of arguments. `maps` gives each map's axes."""
    counts = ARGUMENTS | {name: (axes,) for name, axes in maps.items()}
    for call in walk(node):
        if not isinstance(call, Call):
            continue
        name = plain_name(call.function)
        if name not in counts:
            raise UsageError(f"{option}: no function {name!r}.{suggest(name, counts)}")
        if len(call.arguments) not in counts[name]:
            allowed = " or ".join(map(str, counts[name]))
            raise UsageError(
                f"{option}: {name} takes {allowed} argument(s), not {len(call.arguments)}."
            )
        if name == RANDOM and name not in maps and not all(map(_is_whole, call.arguments)):
            raise UsageError(
                f"{option}: {RANDOM} takes a whole number, as in {RANDOM}(1), or none."
            )


def _is_whole(node: Node) -> bool:
    return isinstance(node, Number) and node.value % 1 == 0


class Names:
    """Resolves names: a definition comes first, then a branch, then an alias of the tree.

    `counters` gathers the columns of `entry_columns` that are needed, and `doubts` the warnings.
    """

    def __init__(
        self, defined: Mapping[str, Node], branches: Collection[str], aliases: Mapping[str, str]
    ) -> None:
        self.definitions = dict(defined)
        self.used: set[str] = set()
        self.counters: set[str] = set()
        self.doubts: list[Note] = []
        self._branches, self._aliases = branches, aliases
        self._heights: dict[str, int] = {}

    def add(self, nodes: Iterable[Node]) -> None:
        """Note the branches behind `nodes` in `used`, and their aliases in `definitions`."""
        for node in nodes:
            self._visit(node, (), 0)

    def _visit(self, node: Node, inside: tuple[str, ...], depth: int) -> int:
        """Return the height of `node`."""
        height = 0
        if depth <= MAX_TOTAL_DEPTH:
            below = [self._visit(child, inside, depth + 1) for child in children(node)]
            if isinstance(node, Name):
                below.append(self._look_up(node.name, inside, depth + 1))
            elif isinstance(node, Call) and plain_name(node.function) == RANDOM:
                self.counters.add(SEED)
            height = 1 + max(below, default=0)
        if depth + height > MAX_TOTAL_DEPTH:
            raise UsageError(f"The definitions are nested more than {MAX_TOTAL_DEPTH} levels deep.")
        return height

    def _look_up(self, name: str, inside: tuple[str, ...], depth: int) -> int:
        if name in inside:
            circle = " -> ".join([*inside[inside.index(name) :], name])
            raise UsageError(f"{name!r} is defined in terms of itself: {circle}. Use a new name.")
        if name not in self.definitions:
            if name in self._branches:
                self.used.add(name)
                return 0
            if name in (ENTRY, LOCAL_ENTRY):
                self.counters.add(name)
                return 0
            if name in self._aliases:
                text = self._aliases[name]
                self.definitions[name] = parse(text, f"the alias {name}", self.doubts)
                check_functions(self.definitions[name], {}, f"The alias {name}")
            elif name.startswith("@"):
                self.definitions[name] = self._size(name[1:])
            elif name in _KNOWN:
                self.definitions[name] = _KNOWN[name]
            else:
                known = [*self._branches, *self._aliases, *self.definitions]
                hint = suggest(name, known) or " `hep-pileup inspect` lists the branches."
                raise DataError(f"no branch {name!r} that holds numbers.{hint}")
        if name not in self._heights:
            self._heights[name] = self._visit(self.definitions[name], (*inside, name), depth)
        return self._heights[name]

    def _size(self, name: str) -> Node:
        """The length of a list, or of a collection of objects whose members are the branches."""
        if not any(name in names for names in (self.definitions, self._branches, self._aliases)):
            if f"{name}_" in self._branches:
                return Name(f"{name}_")
            name = next((each for each in self._branches if each.startswith(f"{name}.")), name)
        return Call(SIZE, (Name(name),))


def reached(nodes: Iterable[Node], definitions: Mapping[str, Node]) -> list[Node]:
    """All nodes within `nodes`, and within the definitions behind them. Each counts once."""
    found: list[Node] = []
    waiting, unseen = list(nodes), dict(definitions)
    while waiting:
        for node in walk(waiting.pop()):
            found.append(node)
            if isinstance(node, Name):
                waiting += [
                    unseen.pop(n) for n in {node.name, node.name.lstrip("@")} if n in unseen
                ]
    return found


def expand(node: Node, definitions: Mapping[str, Node]) -> Node:
    """Follow `node` while it is just the name of a definition."""
    for _ in definitions:  # Bounded, because a circle is reported elsewhere.
        if isinstance(node, Name) and not node.indices:
            node = definitions.get(node.name, node)
    return node


def summand(node: Node, definitions: Mapping[str, Node]) -> Node | None:
    """``x``, if `node` is ``Sum$(x)``."""
    node = expand(node, definitions)
    is_sum = isinstance(node, Call) and REDUCTIONS.get(plain_name(node.function)) == "sum"
    return children(node)[0] if is_sum else None


def is_difference(node: Node, definitions: Mapping[str, Node]) -> bool:
    """Whether `node` subtracts one count from another."""
    node = expand(summand(node, definitions) or node, definitions)
    if not isinstance(node, Chain) or node.operators[0] not in ("+", "-"):
        return False
    return "-" in node.operators or any(is_difference(n, definitions) for n in node.operands)
