"""The readers of the files that options name."""

from hep_pileup._formats import class_table, curves, embedding, text
from hep_pileup._formats.histograms import binned


class FileReaders:
    """Implements `Readers`."""

    numbers = staticmethod(text.numbers)
    whole_numbers = staticmethod(text.whole_numbers)
    class_table = staticmethod(class_table.read_class_table)
    curve = staticmethod(curves.load_curve)
    counts = staticmethod(curves.load_counts)
    embedding = staticmethod(embedding.load_embedding)
    map = staticmethod(binned.load_map)


READERS = FileReaders()
