"""The kinds of plugin, their capabilities, and how installed ones are found."""
