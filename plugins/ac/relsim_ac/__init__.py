"""AC power flow and AC optimal power flow evaluators."""
