"""The disk cache of compiled kernels, behind the public module `compiling`."""
