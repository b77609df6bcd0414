"""relsim's own tables: reading and writing."""
