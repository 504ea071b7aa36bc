"""Events in tables, and arrays in memory."""
