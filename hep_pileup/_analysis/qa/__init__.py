"""From the sums of each run to bad runs, periods, and groups of like rate."""
