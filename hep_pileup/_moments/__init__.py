"""Stage 3: sums of powers of the counts in each multiplicity bin. NumPy only."""
