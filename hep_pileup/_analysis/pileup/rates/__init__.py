"""Extrapolate samples at several interaction rates to rate 0."""
