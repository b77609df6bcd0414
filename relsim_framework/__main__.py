"""`python -m relsim_framework` is the `relsim` command."""

from relsim_framework.cli import main

if __name__ == "__main__":
    main()
