"""The keys, bytes and compression of a ROOT file, which TTrees and RNTuples share."""
