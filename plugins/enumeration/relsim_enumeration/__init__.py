"""Contingency enumeration with bounds."""
