"""The evaluator `ac-opf`: the nonlinear program, its solver and its screen."""
