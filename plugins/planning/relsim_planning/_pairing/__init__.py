"""Estimates the indices of several variants of a system on the same samples."""
