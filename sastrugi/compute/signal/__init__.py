"""Single records: merging, checks, resampling, filters and spectra."""
