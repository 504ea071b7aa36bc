"""From TProfiles of products of q-terms to a tally."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hep_pileup._data.tally import Tally
from hep_pileup._errors import BadFileError, DataError, Note
from hep_pileup._formats.histograms.catalogue import Catalogue
from hep_pileup._formats.histograms.copies import Sums, combine
from hep_pileup._formats.histograms.profiles import (
    check_same_events,
    common_weight,
    is_square,
    same_bins,
    series_tally,
)
from hep_pileup._formats.histograms.qterm_names import (
    MIN_COPIES,
    Q11,
    Q21,
    Q22,
    Family,
    Paths,
    error_products,
    is_first_term,
    match,
    recognise,
)
from hep_pileup._formats.histograms.root_classes import Profile, read_profile
from hep_pileup._math.moments.qterms import Polynomial, Product, series_term, term_products
from hep_pileup._types import Floats

# With fewer copies, the error in one multiplicity bin is itself uncertain by over 16%.
_FEW_COPIES = 20


def families(catalogue: Catalogue) -> list[Family]:
    """The sets of q-terms that a file holds."""
    return recognise(_profile_paths(catalogue))


def find_family(catalogue: Catalogue, pattern: str) -> Family:
    found = match(pattern, _profile_paths(catalogue))
    if len(found) == 1:
        return found[0]
    if found:
        choices = ", ".join(family.pattern for family in found)
        raise DataError(f"{catalogue.path}: --q-terms fits several folders. Choose: {choices}.")
    catalogue.check_readable(pattern)
    raise BadFileError(
        f"{catalogue.path}: no TProfile fits --q-terms {pattern!r}. "
        + (advice(catalogue) or "It holds no q-terms.")
    )


def advice(catalogue: Catalogue) -> str:
    """A sentence that says how to read the file's q-terms, if it has any."""
    patterns = " or ".join(repr(family.pattern) for family in families(catalogue))
    return patterns and f"It holds q-terms: pass --q-terms {patterns}."


def qterm_tally(catalogue: Catalogue, family: Family, wanted_order: int | None = None) -> Tally:
    """Read a family up to the order that it holds, which must reach `wanted_order`."""
    label, order = f"{catalogue.path}:{family.pattern}", family.order
    if order < (wanted_order or 1):
        raise DataError(_lacking(catalogue.path, family))
    if 0 < len(family.copies) < MIN_COPIES:
        raise DataError(
            f"{label}: {len(family.copies)} bootstrap copies are too few for errors. To read one "
            "set, put its number in place of the *."
        )
    notes = []
    if wanted_order is None and family.reaches_for(order + 1):
        notes.append(_lacking(catalogue.path, family))

    nominal = _Set(catalogue, family.nominal, order) if family.nominal else None
    if nominal and not (family.copies and nominal.error_order(family) < order):
        example, sums = nominal, nominal.sums
        products = nominal.products(nominal.error_order(family))
        notes += _lacking_for_errors(catalogue.path, family, wanted_order or order)
    else:
        copies = [_Set(catalogue, paths, order) for paths in family.copies.values()]
        example = nominal or max(copies, key=lambda copy: np.count_nonzero(copy.first.sums))
        for copy in copies:
            if not same_bins(copy.first, example.first):
                raise DataError(f"{copy.first.axes.label}: has other bins than the other sets.")
        sums, products, count = combine(
            [copy.sums for copy in copies], nominal.sums if nominal else None, label
        )
        if count < _FEW_COPIES:
            note = Note(
                f"{label}: the errors come from {count} bootstrap copies, so that of a single "
                f"multiplicity is itself uncertain by {(2 * (count - 1)) ** -0.5:.0%}."
            )
            notes.append(note)
    events = replace(example.first, events=sums.events, variances=sums.variances)
    tally = series_tally(events, sums.series, products, corrected=example.differ(Q21, Q22))
    signed = frozenset({"N"} if example.differ(Q11, Q21) else ())
    return replace(tally, signed=signed, warnings=(*tally.warnings, *notes))


def refuse_weighted_powers(catalogue: Catalogue, names: Sequence[str]) -> None:
    """Refuse the powers of q11 as --profiles, unless the other q-terms show no efficiency."""
    for family in families(catalogue):
        for paths in (family.nominal, *family.copies.values()):
            if names[0] in paths.values():
                profiles = _Set(catalogue, paths, min(family.order, 2))
                if profiles.differ(Q21, Q22):
                    raise DataError(
                        f"{catalogue.path}: {names[0]!r} is a q-term, weighted by 1/efficiency, "
                        "so its powers are not the moments of N. Pass --q-terms "
                        f"{family.pattern!r} in place of --profiles."
                    )
                return
    # Of unweighted events, `profile_tally` sees from the sums whether the numbers were whole.
    if is_first_term(names[0]) and not common_weight(catalogue.read(names[0], read_profile)):
        raise DataError(
            f"{catalogue.path}: {names[0]!r} is named like a q-term, whose powers are not the "
            "moments of N. It needs the other q-terms, and --q-terms."
        )


class _Set:
    """The profiles of the nominal sample or of one copy, which share their events."""

    def __init__(self, catalogue: Catalogue, paths: Paths, order: int) -> None:
        self._catalogue, self._paths = catalogue, paths
        self.first: Profile = catalogue.read(paths.get(Q11) or min(paths.values()), read_profile)
        self._sums: dict[Product, Floats] = {(): self.first.events}
        series = [self._evaluate(series_term(r)) for r in range(order + 1)]
        self.sums = Sums(np.column_stack(series), self.first.variances)

    def differ(self, first: Product, second: Product) -> bool:
        """Whether two q-terms differ, or may, because the set does not reach them."""
        if first not in self._sums or second not in self._sums:
            return True
        return not np.allclose(self._sums[first], self._sums[second], rtol=1e-6, atol=0)

    def error_order(self, family: Family) -> int:
        """Errors need sums with squared weights, which a profile has only if they are all alike."""
        return family.error_order if common_weight(self.first) else 0

    def products(self, error_order: int) -> Floats:
        weight = common_weight(self.first)
        products = np.zeros((len(self.first.events), error_order + 1, error_order + 1))
        products[:, 0, 0] = self.first.variances
        for i in range(1, error_order + 1):
            for j, polynomial in enumerate(term_products(i)):
                products[:, i, j] = products[:, j, i] = (weight or 1) * self._evaluate(polynomial)
        return products

    def _evaluate(self, polynomial: Polynomial) -> Floats:
        for product in polynomial.keys() - self._sums.keys():
            self._sums[product] = self._read(product).sums
        return np.asarray(sum(factor * self._sums[p] for p, factor in polynomial.items()))

    def _read(self, product: Product) -> Profile:
        profile = self._catalogue.read(self._paths[product], read_profile)
        check_same_events([self.first, profile])
        if product == Q11 + Q11 and not is_square(profile, self.first):
            raise DataError(
                f"{profile.axes.label}: is not the profile of the square of "
                f"{self.first.axes.label}, as its name says."
            )
        return profile


def _profile_paths(catalogue: Catalogue) -> list[str]:
    paths = [name for name, kind in catalogue.classes.items() if kind == "TProfile"]
    return [name for name in paths if not catalogue.entries[name].drawn]


def _lacking(path: str, family: Family) -> Note:
    order = family.order
    reach = f" Its q-terms reach order {order} only." * bool(order)
    missing = _some(family.missing(order + 1))
    return Note(f"{path}: lacks {missing}, which C{order + 1} needs.{reach}")


def _lacking_for_errors(path: str, family: Family, order: int) -> Iterator[Note]:
    """Name the missing products, if so many are there that the errors were meant to be."""
    failing = family.error_order + 1
    if failing <= order:
        missing = family.missing_for_errors(failing)
        if 2 * len(missing) < len(error_products(failing)) - len(series_term(failing)):
            yield Note(f"{path}: lacks {_some(missing)}, which the error of C{failing} needs.")


def _some(names: Iterable[str]) -> str:
    first, *others = names
    if len(others) > 3:
        return f"the profile {first} and {len(others)} more"
    return f"the profile{'s' * bool(others)} {', '.join([first, *others])}"
