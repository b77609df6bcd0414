"""Pilot runs that fit the proposal to a study."""
