"""Separate single collisions from pileup."""
