"""Stage 2: turn events into additive tallies of multiplicity and counts."""
