"""Remove late pileup and pileup in time, which a second, fast multiplicity tells apart."""
