"""Storage: its dispatch rule, and how that is applied under any evaluator."""
