"""The flags of the mask and the grid."""

from pathlib import Path

from lensframe.cli.panels.flag import Flag

PANELS = {
    "Field": {
        "mask": Flag(
            "mask.file", Path, "FILE", "DS9 regions, a FITS image, HEALPix or HealSparse."
        ),
        "mask_polarity": Flag("mask.polarity", str, "masked|observed", "What the mask file marks."),
        "mask_bits": Flag("mask.bits", str, "BIT,…", "The flags that mask: 512, or BRIGHT_OBJECT."),
        "geometry": Flag("geometry.name", str, "NAME", "Default: mask, or graded with images."),
        "pixel": Flag(
            "geometry.pixel", str, "ANGLE", "The cell. Default: the galaxies' separation."
        ),
    },
}
