"""Everything that reads or writes a file: the store, the archive, formats and imports."""
