"""A result as a ROOT file, an export or a table for people."""
