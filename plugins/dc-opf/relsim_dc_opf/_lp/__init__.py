"""The linear program: compiled from the Pyomo model, and solved by HiGHS."""
