"""TTrees and TNtuples."""
