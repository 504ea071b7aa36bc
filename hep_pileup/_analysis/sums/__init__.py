"""What was measured: the multiplicity distribution, the observables and their moment sums."""
