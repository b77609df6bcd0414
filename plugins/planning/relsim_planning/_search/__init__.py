"""Finds the MW at which an index meets a target, or equals that of another system."""
