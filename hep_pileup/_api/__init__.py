"""The public functions and classes. Each is a short recipe that reads, computes and writes."""
