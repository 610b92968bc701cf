"""Maps of the ice and water that cover the rock, as text tables and as netCDF grids."""
