"""Minimum load shedding under DC power flow."""
