"""Ranks components and branches by what improving them would gain."""
