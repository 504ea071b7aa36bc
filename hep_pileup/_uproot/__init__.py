"""Every use of uproot's private API lives in this folder."""
