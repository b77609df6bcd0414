"""Array types, errors, files and checked options: what every other folder uses."""
