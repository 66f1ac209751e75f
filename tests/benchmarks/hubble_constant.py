"""H0 from the time delays of clusters that lenstronomy simulates.

    python tests/benchmarks/hubble_constant.py [--seeds 30] [--first 0] [KEY=VALUE ...]

Each KEY=VALUE is a config key, like halo_profile=nfw.
"""

import argparse
import time

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.Util.param_util import phi_q2_ellipticity
from scipy.ndimage import minimum_filter

from lensframe import Reconstruction
from lensframe.cli.flags import parse_assignments
from lensframe.run.config.settings import nested

Z_LENS = 0.4
REDSHIFTS = (1.5, 1.0, 2.0, 2.5, 3.0, 4.0, 1.2, 1.8)
"""The first source varies."""
POSITION_ERROR = 0.1
DELAY_ERROR = 0.02
PROFILES = ["NFW_ELLIPSE_CSE", "NFW_ELLIPSE_CSE", "SHEAR"]


def cluster(rng):
    """An elliptical halo, a group beside it, and a tidal field."""
    place = rng.uniform(30, 50) * np.exp(2j * np.pi * rng.random())
    halos = []
    for at, mass in ((0j, rng.uniform(1e15, 1.6e15)), (place, rng.uniform(1e14, 2e14))):
        e1, e2 = phi_q2_ellipticity(rng.uniform(0, np.pi), rng.uniform(0.5, 0.75))
        shape = {"center_x": at.real, "center_y": at.imag, "e1": e1, "e2": e2}
        halos.append((mass, rng.uniform(4, 5.5), shape))
    return halos, rng.normal(0, 0.02, 2)


def lens_for(z, halos, shear, cosmology):
    """lenstronomy's model and its arguments, for sources at z."""
    scales, arguments = LensCosmo(Z_LENS, z, cosmology), []
    for mass, concentration, shape in halos:
        radius, deflection = scales.nfw_physical2angle(mass, concentration)
        arguments.append({"Rs": radius, "alpha_Rs": deflection, **shape})
    gamma1, gamma2 = shear * scales.dds / scales.ds
    model = LensModel(PROFILES, z_lens=Z_LENS, z_source=z, cosmo=cosmology)
    return model, [*arguments, {"gamma1": gamma1, "gamma2": gamma2}]


def images_of(model, arguments, rng, least):
    """The images of a random source that has at least so many, none magnified over 40 times.

    Newton's method starts wherever the source is nearest on a grid, for many sources at once.
    """
    axis = np.linspace(-70, 70, 57)
    grid = axis + 1j * axis[:, None]
    sources = rng.normal(0, 3, 12) + 1j * rng.normal(0, 3, 12)

    def traced(theta):
        x, y = model.ray_shooting(theta.real, theta.imag, arguments)
        return x + 1j * y

    miss = abs(traced(grid.ravel()).reshape(grid.shape) - sources[:, None, None])
    owner, row, column = np.nonzero(miss == minimum_filter(miss, (1, 3, 3)))
    theta = grid[row, column]
    for _ in range(12):
        xx, xy, _, yy = model.hessian(theta.real, theta.imag, arguments)
        focus, shear = 1 - (xx + yy) / 2, (xx - yy) / 2 + 1j * xy
        determinant, gap = focus**2 - abs(shear) ** 2, sources[owner] - traced(theta)
        step = (focus * gap + shear * gap.conj()) / determinant
        theta = theta + step / np.maximum(1, abs(step) / 3)
    seen = (abs(gap) < 1e-6) & (abs(determinant) < 2)
    for number, source in enumerate(sources):
        own = seen & (owner == number)
        found = np.unique(np.round(theta[own], 5))
        if len(found) >= least and abs(determinant[own]).min() > 1 / 40:
            return found.real, found.imag, (source.real, source.imag)
    return None


def simulate(seed):
    """The true H0, the table of all images, and the table of the first system's delays."""
    rng = np.random.default_rng(seed)
    h0 = rng.uniform(60, 80)
    cosmology, rows, delays = FlatLambdaCDM(H0=h0, Om0=0.3), [], None
    while delays is None:
        halos, shear = cluster(rng)
        for system, z in enumerate(REDSHIFTS):
            model, arguments = lens_for(z, halos, shear, cosmology)
            if (found := images_of(model, arguments, rng, 3 if system else 4)) is None:
                if delays is None:
                    break
                continue
            x, y, source = found
            if delays is None:
                delays = model.arrival_time(x, y, arguments, 0, *source)
            seen = rng.normal([x, y], POSITION_ERROR)
            rows += [(system + 1, *place, z, POSITION_ERROR) for place in seen.T]
    images = dict(zip(("system", "x", "y", "z", "sigma"), np.transpose(rows), strict=True))
    delays = delays - delays[0]
    error = np.where(delays == 0, 0, np.maximum(DELAY_ERROR * abs(delays), 5))
    timed = {role: column[: len(delays)] for role, column in images.items()}
    return h0, images, timed | {"delay": rng.normal(delays, error), "delay_error": error}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("settings", nargs="*")
    given = parser.parse_args()
    changes = [nested(*pair) for pair in parse_assignments(given.settings)]
    found = []
    for seed in range(given.first, given.first + given.seeds):
        truth, images, delays = simulate(seed)
        started = time.process_time()
        config = {"images": images, "delays": delays, "fit_h0": True, "z_lens": Z_LENS}
        result = Reconstruction.from_config(config, (), *changes).run()
        h0 = result.summary["parameters"]["h0"]
        found.append((h0["value"] / truth, h0["error"] / truth))
        print(
            f"{seed:3} true {truth:.1f}, fitted {h0['value']:.1f} ± {h0['error']:.1f}, "
            f"converged {result.converged}, {time.process_time() - started:.1f} s",
            flush=True,
        )
    ratio, error = np.transpose(found)
    within = [int(np.sum(abs(ratio - 1) < sigmas * error)) for sigmas in (1, 2)]
    print(
        f"H0 / truth: {ratio.mean():.3f} ± {ratio.std() / np.sqrt(len(ratio)):.3f}; scatter "
        f"{ratio.std():.3f}, median stated error {np.median(error):.3f}; of {len(ratio)}, "
        f"{within[0]} lie within 1σ and {within[1]} within 2σ"
    )


if __name__ == "__main__":
    main()
