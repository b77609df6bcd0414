"""A condition-dependent model of ageing components."""
