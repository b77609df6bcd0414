"""What the command line prints, and the command `new-plugin`."""
