"""Plain typed records that every layer shares."""
