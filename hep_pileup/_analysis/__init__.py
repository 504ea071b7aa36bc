"""From a tally and its options to tables: fit, classes, errors, systematics and warnings."""
