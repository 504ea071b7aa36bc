"""Formats that hold events, as sources of columns."""
