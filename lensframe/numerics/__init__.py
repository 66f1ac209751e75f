"""Arrays in, arrays out: no files, no astropy, no plugin named."""
