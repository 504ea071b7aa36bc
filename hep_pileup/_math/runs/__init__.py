"""One variable against the run: its stretches of stable conditions, and its outliers."""
