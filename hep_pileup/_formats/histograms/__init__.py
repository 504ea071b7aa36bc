"""Formats that hold events already counted."""
