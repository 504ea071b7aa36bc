"""The methods that remove pileup, a folder for each, and what they share."""
