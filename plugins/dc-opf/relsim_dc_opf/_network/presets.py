"""The options with which this package's kernels are compiled.

None allocates, so numba's reference counting is off: it took a third of the running time. Only
those that Python calls get the code that unpacks its arguments, which took half the compiling.
"""

from relsim_framework.compiling import kernel

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

routine = kernel(**_OPTIONS)
subroutine = kernel(**_OPTIONS, no_cpython_wrapper=True)
"""Only for kernels to call: a call from Python would crash."""
inlined = kernel(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
"""Likewise."""
