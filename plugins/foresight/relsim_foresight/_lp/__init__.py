"""The program: one period of the Pyomo model, repeated over time and solved by HiGHS."""
