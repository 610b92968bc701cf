"""What all figures share: canvas, basemap and colours."""
