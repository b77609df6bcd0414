"""Chronological simulation of storage on a transport network, in compiled code."""
