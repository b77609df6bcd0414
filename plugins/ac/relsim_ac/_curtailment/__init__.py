"""The evaluator `ac-pf`: limit checks, and the remedial actions that relieve violations."""
