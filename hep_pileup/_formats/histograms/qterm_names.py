"""Which profiles of a file are products of q-terms, and how far they reach."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from hep_pileup._math.moments.qterms import Product, series_term, term_products
from hep_pileup._options.values import MAX_ORDER

# The two spellings of q[1,1]^2 q[2,1] are q01_01_2q02_01 and q11q11q21.
_PADDED_FACTOR = r"q0([1-9])_0([1-9])(?:_([1-9]\d?))?"
_SHORT_FACTOR = r"q([1-9])([1-9])"
_PRODUCT = rf"(?P<product>(?:{_PADDED_FACTOR})+|(?:{_SHORT_FACTOR})+)"
_FIRST_TERM = re.compile(r"(?<!q\d\d)(q11|q01_01)(?!\d|(_\d+)?q\d)")
# Fewer numbered sets than this are no bootstrap copies, and give no spread worth the name.
MIN_COPIES = 5

Q11: Product = ((1, 1),)
Q21: Product = ((2, 1),)
Q22: Product = ((2, 2),)

# The path of each product's profile.
Paths: TypeAlias = dict[Product, str]


@dataclass
class Family:
    """The profiles that a pattern matches in one folder: a nominal set, copies of it, or both."""

    pattern: str
    padded: bool
    nominal: Paths = field(default_factory=dict)
    copies: dict[str, Paths] = field(default_factory=dict)

    @property
    def paths(self) -> set[str]:
        return {path for each in (self.nominal, *self.copies.values()) for path in each.values()}

    @cached_property
    def order(self) -> int:
        """The highest order up to which no profile is missing."""
        return next((r for r in range(MAX_ORDER) if self.missing(r + 1)), MAX_ORDER)

    @cached_property
    def error_order(self) -> int:
        """The highest order whose errors the nominal set's own products give."""
        return next((r for r in range(self.order) if self.missing_for_errors(r + 1)), self.order)

    def missing(self, order: int) -> list[str]:
        """The names of the profiles that the values of `order` need, and the file lacks."""
        sets = [(None, self.nominal)] * bool(self.nominal) + list(self.copies.items())
        return [
            self.name(product, copy)
            for copy, paths in sets
            for product in series_term(order)
            if product not in paths
        ]

    def missing_for_errors(self, order: int) -> list[str]:
        return [self.name(p, None) for p in error_products(order) if p not in self.nominal]

    def reaches_for(self, order: int) -> bool:
        """Whether a q-term of `order` is there, which shows that this order was meant to be."""
        sets = (self.nominal, *self.copies.values())
        return any(r >= order for paths in sets for product in paths for r, _ in product)

    def name(self, product: Product, copy: str | None) -> str:
        """What the profile of `product` is called, or would be."""
        if self.padded:
            powers = Counter(product).items()
            text = "".join(f"q{r:02}_{s:02}" + f"_{n}" * (n > 1) for (r, s), n in powers)
        else:
            text = "".join(f"q{r}{s}" for r, s in product)
        pattern = _unnumbered(self.pattern) if copy is None else self.pattern.replace("*", copy)
        return pattern.replace("{}", text)


def error_products(order: int) -> list[Product]:
    """The products that the errors of `order` need beyond those of lower orders."""
    return list(dict.fromkeys(product for each in term_products(order) for product in each))


def match(pattern: str, paths: Iterable[str]) -> list[Family]:
    """What `pattern` matches, by folder. Each family's pattern includes its folder."""
    pattern = pattern.strip("/")
    expressions = [_expression(pattern), _expression(_unnumbered(pattern))]
    families: dict[str, Family] = {}
    for path in paths:
        if found := expressions[0].fullmatch(path) or expressions[1].fullmatch(path):
            folder, text, copy = found["folder"], found["product"], found.groupdict().get("copy")
            family = families.setdefault(folder, Family(folder + pattern, text.startswith("q0")))
            own = family.nominal if copy is None else family.copies.setdefault(copy, {})
            own.setdefault(_parse(text), path)
    return [families[""]] if "" in families else list(families.values())


def is_first_term(path: str) -> bool:
    """Whether a profile is named like that of q11."""
    return bool(_FIRST_TERM.search(path))


def recognise(paths: Sequence[str]) -> list[Family]:
    """The families among the profiles at `paths`, without a pattern from the user."""
    patterns = [_FIRST_TERM.sub("{}", path, count=1) for path in paths if is_first_term(path)]
    numbered = Counter(re.sub(r"\d+$", "*", pattern) for pattern in patterns)
    starred = [pattern for pattern, count in numbered.items() if count >= MIN_COPIES]
    candidates = [family for pattern in starred + patterns for family in match(pattern, paths)]
    # A padded name's last number can be a power or a copy. The right reading reaches further.
    candidates.sort(key=lambda family: (-family.order, -len(family.paths)))
    families: list[Family] = []
    covered: set[str] = set()
    for family in candidates:
        if family.reaches_for(2) and not family.paths & covered:
            families.append(family)
            covered |= family.paths
    return sorted(families, key=lambda family: family.pattern)


def _unnumbered(pattern: str) -> str:
    """The pattern of the nominal set, which has no number."""
    return re.sub(r"[_-]?\*", "", pattern).lstrip("_-/") if "*" in pattern else pattern


def _expression(pattern: str) -> re.Pattern[str]:
    slots = {"{}": _PRODUCT, "*": r"(?P<copy>\d+)"}
    parts = [slots.get(part, re.escape(part)) for part in re.split(r"(\{\}|\*)", pattern)]
    return re.compile("(?P<folder>(?:.*/)?)" + "".join(parts))


def _parse(text: str) -> Product:
    if not text.startswith("q0"):
        return tuple(sorted((int(r), int(s)) for r, s in re.findall(_SHORT_FACTOR, text)))
    factors = re.findall(_PADDED_FACTOR, text)
    return tuple(sorted((int(r), int(s)) for r, s, n in factors for _ in range(int(n or 1))))
