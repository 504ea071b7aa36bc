"""A sample after a cut against pileup, beside the plane of the same runs before it."""
