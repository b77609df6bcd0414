"""CGMES models, which pypowsybl converts once their files have been checked."""
