"""Subtract the pileup that a given or fitted model predicts from one multiplicity."""
