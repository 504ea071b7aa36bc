"""Correct a sample that was stored after a cut against pileup."""
