"""Command lines that use the flags of release 1.0. Each program runs in an empty folder."""

import json
import runpy
import shlex
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from compatibility.release1.readings import keys_of, readings

from lensframe import Result
from lensframe.cli import main
from lensframe.testing import check

HERE = Path(__file__).parent


def lensframe(line):
    try:
        main(shlex.split(line))
    except SystemExit as stop:
        assert stop.code == 0, f"exit status {stop.code}: lensframe {line}"


def written(folder):
    """The readings of a saved result, and the names of its files, extensions and cards."""
    with fits.open(f"{folder}/result.fits") as hdus:
        names = [*(hdu.name for hdu in hdus), *hdus[0].header]
    names += [path.name for path in Path(folder).iterdir()]
    saved = json.loads(Path(folder, "summary.json").read_text("utf-8"))
    return readings(Result.load(folder)) | {"names": dict.fromkeys(names, True) | keys_of(saved)}


def a_survey_catalogue():
    Path("mock.toml").write_text('ellipticity = "chi"\nnumber = 700\n')
    Path("stars.reg").write_text('fk5\n-circle(150.02,30.02,25")\n')
    lensframe(
        "simulate mock.toml --out mock --lens nfw --seed 4 --center 150,30 --mask stars.reg "
        "--z-lens 0.25 --z-source 1.2 --set intrinsic=0.25 --overwrite"
    )
    mock = Table.read("mock/catalog.csv")
    columns = {"H": mock["ra"] / 15, "D": mock["dec"], "A": -mock["e1"], "B": -mock["e2"]}
    columns |= {"size": mock["size"], "mag": np.linspace(22, 28, len(mock))}
    tables = [fits.table_to_hdu(table) for table in (mock[:5], Table(columns))]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto("survey.fits")
    Path("more.reg").write_text('fk5\ncircle(149.98,29.98,20")\n')
    Path("nz.txt").write_text("z n\n0.6 1\n1.0 3\n1.4 3\n1.8 1\n")
    lensframe(
        "reconstruct survey.fits --hdu 2 --columns ra=H,dec=D,e1=A,e2=B --ra-unit hour "
        "--ellipticity chi --flip-e1 --flip-e2 --range mag::27.5 --multiplicative -0.1 "
        "--additive 0.02,-0.01 --mask more.reg --mask-polarity masked --geometry rectangle "
        "--pixel 0.4arcmin --terms shear,size --global-terms size --regularizer gradient "
        "--weight cv --z-lens 0.25 --z-distribution nz.txt --h0 65 --omega-m 0.35 "
        "--aperture 150,30,300kpc --errors bootstrap --samples 8 --seed 3 --workers 1 "
        "--set solver.tolerance=0.0005 --overwrite --quiet --out out"
    )
    return written("out")


def a_plane_catalogue():
    """Fitted in a batch on a Dask cluster, and then rescaled."""
    from distributed import LocalCluster

    lensframe("simulate -o mock --set number=600")
    flags = "--xy-unit 0.9arcsec --center 10,-40 --z-lens 0.3 --z-source 1 -q"
    local = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **local) as cluster:
        lensframe(
            f"batch mock/catalog.csv {flags} --pixel 25 --weight 20 --mean-kappa 0.2 --b-mode "
            f"--errors resimulate --samples 6 --aperture 10,-40,1arcmin "
            f"--scheduler {cluster.scheduler_address} --out all"
        )
    lensframe(f"rescale all/catalog/result.fits mock/catalog.csv {flags} --terms size --out out")
    b_mode = Result.load("all/catalog").b_mode
    return {"batch": written("all/catalog"), "b_mode": b_mode, "rescaled": written("out")}


def images_alone():
    lensframe("simulate --out mock --lens critical --z-lens 0.3 --seed 2 --set systems=4")
    lensframe(
        "reconstruct --images mock/images.csv --z-lens 0.3 --weight 0.1 --errors none "
        "--set geometry.core_pixel=6 --set geometry.growth=1.5 --leave-one-out --workers 1 -o out"
    )
    return written("out")


def manuals_term():
    """In `compare`, which also takes the flags that no other command has."""
    Path("kappa.csv").write_text(
        "x,y,kappa,sigma\n0,0,0.33,0.02\n100,-100,0.11,0.01\n-100,100,0.11,0.01\n"
    )
    lensframe("simulate --out mock")
    lensframe(
        f"compare mock/catalog.csv --plugin {shlex.quote(str(HERE / 'measured.py'))} "
        "--terms shear,measured-kappa --set terms.measured-kappa.catalog=kappa.csv --pixel 25 "
        "--regularizers entropy --truth mock/truth.fits --errors none --workers 1 --out out"
    )
    term = runpy.run_path(str(HERE / "measured.py"))["MeasuredKappa"]
    return written("out") | {"checks": dict.fromkeys(check(term(catalog="kappa.csv")), True)}


PROGRAMS = [a_survey_catalogue, a_plane_catalogue, images_alone, manuals_term]
