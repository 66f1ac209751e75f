"""What the commands print. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LOG_LINES = 10.0


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str], None] | None]:
    """A live line on a terminal; in a log, a line now and then."""
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda text: status.update(Text(text))
    else:
        started = last = time.monotonic()

        def log(text: str) -> None:
            nonlocal last
            if time.monotonic() - last > _SECONDS_BETWEEN_LOG_LINES:
                last = time.monotonic()
                print(f"[{last - started:.0f} s] {text}", file=sys.stderr, flush=True)

        yield log


def warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)


def table(header: Sequence[str], rows: Iterable[Iterable[Any]], title: str | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=box.SIMPLE_HEAD, title=title, title_justify="left", pad_edge=False)
    for index, name in enumerate(header):
        shown.add_column(name, overflow="fold", no_wrap=index == 0)
    for row in rows:
        shown.add_row(*(Text(_cell(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else 130).print(shown)


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def describe(summary: Mapping[str, Any]) -> None:
    """The few lines of a summary that a user wants at once."""
    grid, state = summary["grid"], "Converged" if summary["converged"] else "NOT CONVERGED"
    print(
        f"{state}: {summary['regularizer']} at weight {summary['weight']:.3g} "
        f"({summary['weight_method']}), on {grid['columns']} × {grid['rows']} points."
    )
    for name, term in summary["terms"].items():
        dropped = "".join(f"; {n} dropped: {why}" for why, n in term["dropped"].items())
        print(
            f"  {name}: {term['count']} data, "
            f"goodness of fit {term['goodness_of_fit']:.2f}{dropped}"
        )
    if mask := summary["mask"]:
        print(
            f"The mask removes {mask['galaxies_removed']} galaxies and "
            f"{mask['area_removed_arcmin2']:.3g} arcmin² ({mask['fraction_removed']:.0%} of all)."
        )
    print(f"κ refers to {summary['kappa_refers_to']}. {summary['normalisation']['description']}")
    for peak in summary["peaks"][:3]:
        place = f"x {peak['x']:.1f}″, y {peak['y']:.1f}″"
        if peak["ra"] is not None:
            place = f"RA {peak['ra']:.5f}, Dec {peak['dec']:+.5f}"
        strength = "" if peak["significance"] is None else f", S/N {peak['significance']:.1f}"
        print(f"Peak at {place}: κ {peak['kappa']:.2f}{strength}")
    for aperture in (each for each in summary["apertures"] if each["covered"]):
        key, unit = ("mean_kappa", "mean κ") if aperture["mass"] is None else ("mass", "M☉")
        error = aperture[f"{key}_error"]
        spread = "" if error is None else f" ± {error:.2g}"
        print(f"Aperture {aperture['aperture']}: {aperture[key]:.3g}{spread} {unit}")
    if summary.get("image_rms_arcsec") is not None:
        print(
            f"Image rms {summary['image_rms_arcsec']:.2f}″; {summary['images_missed']} observed "
            f"images missed, {summary['images_extra']} more predicted."
        )
    if summary.get("leave_one_out_rms_arcsec") is not None:
        print(
            f"Leave-one-system-out rms {summary['leave_one_out_rms_arcsec']:.2f}″, with "
            f"{summary['leave_one_out_missed']} images missed."
        )
