"""Points that others have published, to compare a result with."""
