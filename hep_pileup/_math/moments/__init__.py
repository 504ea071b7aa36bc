"""Sums of powers of the counts in each multiplicity bin."""
