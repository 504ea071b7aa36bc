"""Stage 7: plots and the report."""
