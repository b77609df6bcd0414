"""The network as flat arrays, and its compiled power flow."""
