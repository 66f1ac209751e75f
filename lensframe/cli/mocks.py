"""The commands that need no data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lensframe.cli import console
from lensframe.cli.fitting import conclude
from lensframe.cli.flags import (
    Assignments,
    Out,
    Overwrite,
    Quiet,
    Scheduler,
    Workers,
    parse_assignments,
)
from lensframe.files import atomic, check_writable, expanded

Seed = Annotated[int | None, typer.Option(help="The seed of the random galaxies. Default: 0.")]


def demo(
    out: Out = Path("lensframe-demo"),
    seed: Seed = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Simulate the paper's cluster, reconstruct it, and show the truth beside the result."""
    import numpy as np

    from lensframe import Reconstruction
    from lensframe.results.plots.pages import embedded_figure, png, section
    from lensframe.results.storage.saving import OUTPUT_FILES, save
    from lensframe.simulate import MockOptions, simulate
    from lensframe.studies.baselines import errors_against
    from lensframe.studies.panels import map_panels

    out = expanded(out)
    check_writable([out / name for name in (*OUTPUT_FILES, "demo.png")], overwrite)
    mock = simulate(MockOptions.parse({"lens": "twin", "center": (150.0, 30.0), "seed": seed or 0}))
    mock.save(out, overwrite)
    with console.progress(quiet) as progress:
        fit = Reconstruction(out / "catalog.csv", terms=["shear", "size"], center=mock.frame.center)
        result = fit.run(progress=progress)
        truth = mock.truth(*np.meshgrid(result.maps.xs, result.maps.ys))
        picture = png(map_panels(result, {"truth": truth, "reconstruction": result.maps.kappa}))
        caption = "The simulated cluster, and its map from the shapes and sizes of 1250 galaxies."
        save(result, out, overwrite, section("Truth and result", embedded_figure(picture, caption)))
        with atomic(out / "demo.png", overwrite) as scratch:
            scratch.write_bytes(picture)
    if not quiet:
        errors = errors_against(truth, result.maps.kappa, result.maps)
        print(
            f"Against the truth ({out / 'demo.png'}): rms error {errors['rms']:.3f}, "
            f"{errors['peak']:.0%} of the peak, {errors['mass']:.0%} of the mass."
        )
    conclude(result, out, quiet)


def simulate(
    config: Annotated[
        Path | None, typer.Argument(metavar="[MOCK.toml]", show_default=False)
    ] = None,
    *,
    out: Out,
    lens: Annotated[
        str | None,
        typer.Option(
            help="Lumpy, at real noise: ground, space, faint, core. Smooth: twin, clumps, "
            "critical, nfw, elongated, blank. Or a FITS image of κ."
        ),
    ] = None,
    seed: Seed = None,
    center: Annotated[str | None, typer.Option(metavar="RA,DEC", help="Default: x and y.")] = None,
    mask: Annotated[Path | None, typer.Option(help="DS9 regions or a FITS image.")] = None,
    z_lens: Annotated[float | None, typer.Option(help="The cluster's redshift.")] = None,
    z_source: Annotated[float | None, typer.Option(help="One redshift for all galaxies.")] = None,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a mock catalogue and its true map. `lensframe plugins simulate` lists the keys."""
    from lensframe import simulate as simulator
    from lensframe.inputs.toml import read_toml
    from lensframe.options import anchored, comma_list

    config = config and expanded(config)
    check_writable([out / "catalog.csv", out / "truth.fits"], overwrite)
    flags = {
        "lens": lens,
        "seed": seed,
        "center": comma_list(center),
        "mask": mask and expanded(mask).absolute(),
    }
    flags |= {"z_lens": z_lens, "z_source": z_source}
    settings: dict[str, Any] = read_toml(config) if config else {}
    settings |= {key: value for key, value in flags.items() if value is not None}
    with anchored(config.parent if config else Path()):
        options = simulator.MockOptions.parse(settings | dict(parse_assignments(assignments)))
    mock = simulator.simulate(options)
    paths = mock.save(out, overwrite)
    print(f"Wrote {len(mock.x)} galaxies: {', '.join(map(str, paths))}.")


def validate(
    out: Out = Path("lensframe-validation"),
    study: Annotated[
        str | None,
        typer.Option(
            metavar="surveys|paper|accuracy|masses|coverage", help="Default: the first two."
        ),
    ] = None,
    realisations: Annotated[
        int | None, typer.Option(min=2, help="Default: 10 for surveys, 50 for the paper.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the first realisation.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Measure maps and masses on mocks at real noise, and repeat the paper's study."""
    from lensframe.executor import Executor
    from lensframe.studies.validation import check_request, run_study

    out = expanded(out)
    folders = {study: out} if study else {"surveys": out / "surveys", "paper": out}
    for name, folder in folders.items():
        check_request(name, folder, realisations, seed, overwrite)
    with Executor(workers, scheduler) as executor:
        for name, folder in folders.items():
            with console.progress(quiet) as progress:
                findings = run_study(
                    name, folder, realisations, seed, executor, overwrite, progress
                )
            if not quiet:
                print(findings.title)
                console.table(findings.header, findings.rows)
                print(f"Wrote {folder}.")
            console.warn(findings.warnings)
