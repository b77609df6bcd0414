"""Newton-Raphson AC power flow, in compiled code."""
