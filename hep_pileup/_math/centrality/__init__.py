"""Centrality classes and their averaged cumulants."""
