"""The flags of the model, its masses and its errors."""

from pathlib import Path

from lensframe.cli.panels.flag import Flag

PANELS = {
    "Fit": {
        "name": Flag("name", str, "TEXT", "The cluster's name, for the report."),
        "overlay": Flag(
            "overlay",
            Path,
            "IMAGE.fits",
            "Draw the mass contours on this image.",
        ),
        "terms": Flag("terms", str, "NAME,…", "Default: shear."),
        "global_terms": Flag("global_terms", str, "NAME,…", "Terms that set only the mass sheet."),
        "images": Flag("images", Path, "FILE", "Multiple images. They need no catalogue."),
        "delays": Flag("delays", Path, "FILE", "Images with delay and delay_error in days."),
        "fit_h0": Flag("fit_h0", bool, None, "Fit H0 to the delays. Implies --halos auto."),
        "regularizer": Flag(
            "regularizer.name",
            str,
            "NAME|auto",
            "Default: entropy; log-curvature with images; gaussian with halos.",
        ),
        "weight": Flag(
            "weight",
            str,
            "NUMBER|cv|discrepancy|evidence",
            "Default: cv; evidence with halos.",
        ),
        "mean_kappa": Flag("mean_kappa", float, "K", "The mass sheet, where no term fixes it."),
    },
    "Halos and members": {
        "halos": Flag("halos", str, "auto|N", "Find halos, or fit N of them."),
        "halo": Flag("halo", list[str], "RA,DEC", "Start a halo here; repeatable."),
        "halo_profile": Flag("halo_profile.name", str, "NAME", "The component that halos are."),
        "members": Flag("members", Path, "FILE", "Cluster galaxies. Implies --halos auto."),
    },
    "Masses and errors": {
        "z_lens": Flag("z_lens", float, "Z", "The cluster's redshift."),
        "z_source": Flag("z_source", float, "Z", "Stands in for unknown redshifts."),
        "z_distribution": Flag("z_distribution", Path, "FILE", "Or their n(z): columns z and n."),
        "z_grid": Flag("catalog.z_grid", str, "FIRST,LAST", "The grid of --columns pz=NAME."),
        "quantile_levels": Flag(
            "catalog.quantile_levels", str, "P,…", "The levels of --columns z_quantiles=NAME."
        ),
        "h0": Flag("h0", float, "H0", "Default: 70."),
        "omega_m": Flag("omega_m", float, "OMEGA", "Default: 0.3."),
        "aperture": Flag("apertures", list[str], "RA,DEC,200kpc", "Measure a mass; repeatable."),
        "errors": Flag("errors", str, "METHOD", "auto, none, laplace, bootstrap or resimulate."),
        "samples": Flag("samples", int, "N", "How many samples give the errors. Default: 200."),
        "seed": Flag("seed", int, "N", "The seed of the samples."),
        "b_mode": Flag("b_mode", bool, None, "Fit the null map, also without errors."),
        "leave_one_out": Flag("leave_one_out", bool, None, "Predict each image system unseen."),
    },
}
