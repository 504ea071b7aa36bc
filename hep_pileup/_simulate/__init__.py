"""Simulated events with known truth."""
