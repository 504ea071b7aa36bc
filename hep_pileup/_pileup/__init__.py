"""Stage 4: separate single collisions from pileup. NumPy and SciPy only."""
