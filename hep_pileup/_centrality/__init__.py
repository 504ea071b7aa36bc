"""Stage 5: centrality classes and their averaged cumulants. NumPy only."""
