"""Table schemas, recipes, atomic files, the archive index and imports."""
