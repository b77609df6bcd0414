"""Capacity credit: ELCC and EFC."""
