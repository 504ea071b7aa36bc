"""Check an expression's names and functions, and find the branches that it reads."""

from collections.abc import Collection, Iterable, Mapping

from hep_pileup._errors import DataError, UsageError, suggest
from hep_pileup._expression.functions import ALTERNATIVE, FUNCTIONS, REDUCTIONS, plain_name
from hep_pileup._expression.parse import Call, Chain, Name, Node, children, parse, walk

# Definitions included. Python's own recursion limit lies several times deeper.
MAX_TOTAL_DEPTH = 100


def check_functions(node: Node, maps: Mapping[str, int], option: str) -> None:
    """Refuse unknown functions and wrong numbers of arguments. `maps` gives each map's axes."""
    counts = {name: count for name, (count, _) in FUNCTIONS.items()}
    counts |= dict.fromkeys(REDUCTIONS, 1) | {ALTERNATIVE: 2} | dict(maps)
    for call in walk(node):
        if not isinstance(call, Call):
            continue
        name = plain_name(call.function)
        if name not in counts:
            raise UsageError(f"{option}: no function {name!r}.{suggest(name, counts)}")
        if len(call.arguments) != counts[name]:
            raise UsageError(
                f"{option}: {name} takes {counts[name]} argument(s), not {len(call.arguments)}."
            )


class Names:
    """Resolves names: a definition comes first, then a branch, then an alias of the tree."""

    def __init__(
        self, defined: Mapping[str, Node], branches: Collection[str], aliases: Mapping[str, str]
    ) -> None:
        self.definitions = dict(defined)
        self.used: set[str] = set()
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
            if name in self._aliases:
                self.definitions[name] = parse(self._aliases[name], f"the alias {name}")
                check_functions(self.definitions[name], {}, f"The alias {name}")
            elif name in ("pi", "np.pi", "math.pi"):
                self.definitions[name] = Call("TMath::Pi", ())
            else:
                known = [*self._branches, *self._aliases, *self.definitions]
                hint = suggest(name, known) or " `hep-pileup inspect` lists the branches."
                raise DataError(f"no branch {name!r} that holds numbers.{hint}")
        if name not in self._heights:
            self._heights[name] = self._visit(self.definitions[name], (*inside, name), depth)
        return self._heights[name]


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
