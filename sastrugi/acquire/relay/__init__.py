"""Send files home from the field."""
