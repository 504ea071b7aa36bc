"""The plane of the multiplicity and a fast one: its band, and the late pileup beside it.

Arrays over the plane are indexed by row, multiplicity and term. A row is a range of the fast
multiplicity. Series are in ``z = exp(x) - 1``, so they hold factorial moments, and a loss of
particles only scales their terms.
"""
