"""The flags that say how to read a catalogue."""

from lensframe.cli.panels.flag import Flag

PANELS = {
    "Catalogue": {
        "columns": Flag(
            "columns", str, "ROLE=NAME,…", "Roles: ra, dec, x, y, e1, e2, weight, sigma, size, z."
        ),
        "hdu": Flag("hdu", str, "N|NAME", "Which table of the file."),
        "ra_unit": Flag(
            "ra_unit", str, "deg|hour|rad", "Where the file does not say. Default: deg."
        ),
        "xy_unit": Flag("xy_unit", str, "ANGLE", "One unit of x and y, like 0.2arcsec."),
        "theta_unit": Flag("theta_unit", str, "deg|rad", "The unit of the position angle."),
        "ellipticity": Flag(
            "ellipticity", str, "epsilon|chi|distortion", "Default: the format's, else epsilon."
        ),
        "flip_e1": Flag("flip_e1", bool, None, "Negate e1."),
        "flip_e2": Flag("flip_e2", bool, None, "Negate e2. The frame has x west and y north."),
        "range": Flag("ranges", list[str], "COLUMN:LOW:HIGH", "A cut; repeatable."),
        "where": Flag(
            "where", list[str], "EXPRESSION", "A cut, like 'is_primary and MASK & 4 == 0'."
        ),
        "response": Flag("response", str, "R11,R22", "Shear response: numbers or columns."),
        "responsivity": Flag("responsivity", float, "R", "Of distortions. Default: 1 − e_rms²."),
        "multiplicative": Flag("multiplicative", str, "M", "Shear bias: a number or a column."),
        "additive": Flag("additive", str, "C1,C2", "Shear bias: numbers or columns."),
        "center": Flag("center", str, "RA,DEC", "Where x = y = 0 lies, in degrees."),
    },
}
