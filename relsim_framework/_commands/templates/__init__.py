"""The modules that `relsim new-plugin` starts a package from."""
