"""Undo losses that are not binomial, by the moment expansion of arXiv:1805.00279."""
