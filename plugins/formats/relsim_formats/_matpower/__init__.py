"""MATPOWER cases, as MATLAB code, MAT-files or tables."""
