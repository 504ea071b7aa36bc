"""An RNTuple's fields, columns and pages, from records that uproot does not promise to keep."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Page(NamedTuple):
    numbers: int
    seek: int
    size: int
    has_checksum: bool


class PagedColumn(NamedTuple):
    """`pages` gives those of a cluster. There are none where another encoding took its place.

    A `deferred` column was added after some entries had been written, for which it holds zeros.
    """

    kind: int
    bits: int
    limits: tuple[float, float]
    encoding: int
    deferred: bool
    pages: Callable[[int], list[Page]]


class Field(NamedTuple):
    """A top-level field is its own `parent`. `repetition` is the length of a fixed array, or 0."""

    name: str
    typename: str
    parent: int
    role: int
    repetition: int
    columns: Sequence[PagedColumn]


def envelopes(ntuple: Any) -> list[tuple[int, int, int]]:
    """The position, stored size and unpacked size of the header and of the footer."""
    parts = ("Header", "Footer")
    return [
        (ntuple.member(f"fSeek{p}"), ntuple.member(f"fNBytes{p}"), ntuple.member(f"fLen{p}"))
        for p in parts
    ]


def page_lists(ntuple: Any) -> list[tuple[int, int, int]]:
    """The same for the lists of pages, whose checksums uproot does not check."""
    links = [group.page_list_link for group in ntuple.footer.cluster_group_records]
    return [(link.locator.offset, link.locator.num_bytes, link.env_uncomp_size) for link in links]


def cluster_sizes(ntuple: Any) -> list[int]:
    return [int(cluster.num_entries) for cluster in ntuple.cluster_summaries]


def fields(ntuple: Any) -> list[Field]:
    records, clusters = ntuple.column_records, ntuple.page_link_list
    columns = [_column(record, index, clusters) for index, record in enumerate(records)]
    owned: list[list[PagedColumn]] = [[] for _ in ntuple.field_records]
    for record, column in zip(records, columns, strict=True):
        owned[record.field_id].append(column)
    for alias in ntuple.alias_column_records:
        owned[alias.field_id].append(columns[alias.physical_id])
    return [
        Field(f.field_name, f.type_name, f.parent_field_id, int(f.struct_role), f.repetition, own)
        for f, own in zip(ntuple.field_records, owned, strict=True)
    ]


def _column(record: Any, index: int, clusters: Sequence[Any]) -> PagedColumn:
    def pages(cluster: int) -> list[Page]:
        # A cluster that was closed before the column was added does not list it.
        listed = clusters[cluster][index].pages if index < len(clusters[cluster]) else []
        return [
            Page(page.num_elements, page.locator.offset, page.locator.num_bytes, page.has_checksum)
            for page in listed
        ]

    limits = (record.min_value or 0.0, record.max_value or 0.0)
    deferred = record.first_element_index != 0
    return PagedColumn(record.type, record.nbits, limits, record.repr_idx, deferred, pages)
