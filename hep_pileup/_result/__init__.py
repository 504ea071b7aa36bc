"""Stage 6: run the correction and collect values, errors and warnings."""
