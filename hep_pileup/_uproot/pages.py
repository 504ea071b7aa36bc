"""RNTuple fields, a few pages at a time. uproot reads whole clusters, which can exceed 1 GB."""

import re
from typing import Any

import numpy as np

from hep_pileup._data.columns import Column, Jagged
from hep_pileup._types import Array, Ints, Json

_BLOCK_NUMBERS = 2**20


class _Pages:
    """One column. Positions count from the start of a cluster."""

    def __init__(self, ntuple: Any, form: Json) -> None:
        self._ntuple, self._index = ntuple, int(form["form_key"].split("-")[1])
        self._kind = ntuple.get_field_metadata(self._index)
        links = [cluster[self._index] for cluster in ntuple.page_link_list]
        if ntuple.column_records[self._index].first_element_index or any(
            c.suppressed for c in links
        ):
            raise LookupError("the column was added late, or changes its encoding")
        self.edges = [np.cumsum([0, *(page.num_elements for page in c.pages)]) for c in links]

    def read(self, cluster: int, start: int, stop: int) -> Array:
        edges = self.edges[cluster]
        first = int(np.searchsorted(edges, start, side="right")) - 1
        last = max(first, int(np.searchsorted(edges, stop)))
        values = np.empty(edges[last] - edges[first], self._kind.dtype)
        for page in range(first, last):
            part = values[edges[page] - edges[first] : edges[page + 1] - edges[first]]
            self._ntuple.read_page(part, cluster, self._index, page, self._kind)
            self._ntuple.post_process(part, self._kind)
        return values[start - edges[first] : stop - edges[first]]


class PagedField:
    """A field of numbers, of lists of numbers, or of the lengths of lists."""

    def __init__(self, ntuple: Any, outer: Json, inner: Json | None) -> None:
        self._counts = outer["form_key"].endswith("cardinality")
        self._outer = _Pages(ntuple, outer)
        self._inner = _Pages(ntuple, inner) if inner else None
        self._blocks: list[tuple[int, int, int]] = []
        for cluster, edges in enumerate(self._outer.edges):
            entries = int(edges[-1])
            numbers = max(entries, int(self._inner.edges[cluster][-1]) if self._inner else 0, 1)
            step = max(1, _BLOCK_NUMBERS * entries // numbers)
            self._blocks += [
                (cluster, at, min(at + step, entries)) for at in range(0, entries, step)
            ]
        self.edges: Ints = np.cumsum([0, *(stop - start for _, start, stop in self._blocks)])

    def load(self, block: int) -> Column:
        cluster, start, stop = self._blocks[block]
        if not (self._inner or self._counts):
            return self._outer.read(cluster, start, stop)
        # The column holds where each list ends.
        ends = self._outer.read(cluster, max(start - 1, 0), stop).astype(np.int64)
        offsets = ends if start else np.append(0, ends)
        if self._inner is None:
            return np.diff(offsets)
        return Jagged(offsets - offsets[0], self._inner.read(cluster, offsets[0], offsets[-1]))


def paged(field: Any) -> PagedField | None:
    """The field by pages, or None if it is of a kind that uproot must read."""
    try:
        outer = _without_records(field.to_akform()[0].to_dict())
        inner = _without_records(outer["content"]) if outer["class"] == "ListOffsetArray" else None
        numbers = inner or outer
        pattern = r"column-\d+" + ("" if inner else "(-cardinality)?")
        if numbers["class"] != "NumpyArray" or numbers["parameters"]:
            return None
        if not re.fullmatch(pattern, numbers["form_key"]):
            return None
        found = PagedField(field.ntuple, outer, inner)
    except (LookupError, AttributeError):
        return None
    return found if found.edges[-1] == field.ntuple.num_entries else None


def _without_records(form: Json) -> Json:
    while form["class"] == "RecordArray" and len(form["contents"]) == 1:
        form = form["contents"][0]
    return form
