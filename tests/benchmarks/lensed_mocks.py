"""Strong-lensing clusters drawn with lenstronomy, which shares no formula with lensframe."""

from pathlib import Path

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from lenstronomy.Cosmo.lens_cosmo import LensCosmo
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.Util.param_util import phi_q2_ellipticity
from scipy import ndimage, signal

Z_LENS, Z_ARC = 0.4, 2.0
COSMOS = FlatLambdaCDM(70, 0.3)
DISPERSION, CUT = 230.0, 45.0
"""Km/s and kpc, of the third brightest member."""


def efficiency(z):
    """D_ls/D_s."""
    return 1 - (COSMOS.comoving_distance(Z_LENS) / COSMOS.comoving_distance(z)).value


class Cluster:
    """NFW halos, members with scatter, and dark clumps that no catalogue lists. For z = Z_ARC."""

    def __init__(self, seed, members=200, clumps=6, masses=(9e14, 3e14), reach=70.0):
        self.rng = rng = np.random.default_rng([seed, 15])
        cosmo, self.names, self.arguments = LensCosmo(Z_LENS, Z_ARC, COSMOS), [], []

        def anywhere(radius):
            return radius * np.exp(2j * np.pi * rng.random())

        def add(name, place, **arguments):
            self.names.append(name)
            self.arguments.append({"center_x": place.real, "center_y": place.imag, **arguments})

        for number, mass in enumerate(masses):
            scale, alpha = cosmo.nfw_physical2angle(mass, 4 * rng.lognormal(0, 0.15))
            e1, e2 = phi_q2_ellipticity(rng.uniform(0, np.pi), rng.uniform(0.55, 0.8))
            place = anywhere(rng.uniform(25, 40)) if number else 0j
            add("NFW_ELLIPSE_CSE", place, Rs=scale, alpha_Rs=alpha, e1=e1, e2=e2)
        for _ in range(clumps):
            scale, alpha = cosmo.nfw_physical2angle(10 ** rng.uniform(11.5, 12.7), 8)
            add("NFW", anywhere(rng.uniform(10, reach)), Rs=scale, alpha_Rs=alpha)

        magnitude = np.sort(23 - 5 * rng.random(members) ** 2.5)
        places = np.array([anywhere(reach * rng.random() ** 0.7) for _ in magnitude])
        self.members = {"x": places.real, "y": places.imag, "mag": magnitude}
        kpc = COSMOS.kpc_proper_per_arcmin(Z_LENS).value / 60
        for place, light in zip(places, 10 ** (-0.4 * (magnitude - magnitude[2])), strict=True):
            radius = cosmo.sis_sigma_v2theta_E(DISPERSION) * light**0.55 * rng.lognormal(0, 0.25)
            core, cut = np.array([0.15, CUT]) * np.sqrt(light) / kpc
            sigma0 = radius / 2 * (cut - core) / (cut * core)
            add("PJAFFE", place, sigma0=sigma0, Ra=core, Rs=cut)
        self.model = LensModel(self.names)

    def alpha(self, place, z=Z_ARC):
        """The deflection at complex positions."""
        x, y = self.model.alpha(place.real.ravel(), place.imag.ravel(), self.arguments)
        return (x + 1j * y).reshape(place.shape) * efficiency(z) / efficiency(Z_ARC)

    def optics(self, place, z=Z_ARC):
        """κ and γ."""
        xx, xy, _, yy = self.model.hessian(place.real, place.imag, self.arguments)
        scale = efficiency(z) / efficiency(Z_ARC)
        return scale * (xx + yy) / 2, scale * ((xx - yy) / 2 + 1j * xy)

    def magnification(self, place, z=Z_ARC):
        kappa, gamma = self.optics(place, z)
        return 1 / ((1 - kappa) ** 2 - abs(gamma) ** 2)

    def traced_grid(self):
        """Points 0.5″ apart over the core, and their deflections."""
        if not hasattr(self, "_grid"):
            axis = np.arange(-70, 70.1, 0.5)
            self._grid = axis + 1j * axis[:, None]
            self._deflection = self.alpha(self._grid)
        return self._grid, self._deflection

    def systems(self, count, error=0.1):
        """A table of the images with 1 < |μ| < 50 of sources at random redshifts."""
        grid, deflection = self.traced_grid()
        rows = []
        while len({row[0] for row in rows}) < count:
            z = self.rng.uniform(1.2, 5, 2 * count)
            seeds = grid[tuple(self.rng.integers(70, 210, (2, len(z))))]
            sources, starts, owners = seeds - self.alpha(seeds, z), [], []
            for number, scale in enumerate(efficiency(z) / efficiency(Z_ARC)):
                miss = abs(grid - scale * deflection - sources[number])
                starts += list(grid[(miss == ndimage.minimum_filter(miss, 3)) & (miss < 0.7)])
                owners += [number] * (len(starts) - len(owners))
            images, owners = np.array(starts), np.array(owners)
            for _ in range(10):
                miss = sources[owners] - images + self.alpha(images, z[owners])
                kappa, gamma = self.optics(images, z[owners])
                mu = 1 / ((1 - kappa) ** 2 - abs(gamma) ** 2)
                step = mu * ((1 - kappa) * miss + gamma * miss.conj())
                images = images + step / np.maximum(1, 2 * abs(step))
            seen = (abs(miss) < 1e-4) & (abs(mu) > 1) & (abs(mu) < 50)
            for number in range(len(z)):
                own = np.unique(images[seen & (owners == number)].round(2))
                if len(own) > 1 and len({row[0] for row in rows}) < count:
                    own = own + error * (self.rng.normal(size=(len(own), 2)) @ [1, 1j])
                    name = f"s{len(rows)}"
                    rows += [(name, place.real, place.imag, z[number]) for place in own]
        return dict(
            zip(("system", "x", "y", "z"), map(np.array, zip(*rows, strict=True)), strict=True)
        )

    def shapes(self, side=300.0, density=80, noise=0.26):
        """A catalogue of reduced shears, for sources at Z_ARC."""
        count = round(density * side**2 / 3600)
        place = self.rng.uniform(-side / 2, side / 2, (count, 2)) @ [1, 1j]
        kappa, gamma = self.optics(place)
        g = gamma / (1 - kappa)
        e = np.where(abs(g) > 1, 1 / g.conj(), g) + self.rng.normal(0, noise, (count, 2)) @ [1, 1j]
        return {"x": place.real, "y": place.imag, "e1": e.real, "e2": e.imag}


class Arc:
    """A clumpy galaxy beside the tangential caustic, as HST would see it."""

    def __init__(self, cluster, folder, pixel=0.06, size=0.16, noise=0.03):
        rng, (grid, deflection) = cluster.rng, cluster.traced_grid()
        along_y, along_x = np.gradient(grid - deflection, 0.5)
        stretch = ndimage.gaussian_filter((along_x.conj() * along_y).imag, 3)
        focus = ndimage.gaussian_filter(along_x.real + along_y.imag, 3)
        on_curve = np.flatnonzero((abs(stretch) < 0.004) & (focus > 0.45) & (abs(grid) < 45))
        self.centre = (grid - deflection).ravel()[rng.choice(on_curve)]
        knots = self.centre + 0.8 * size * rng.normal(size=(7, 2)) @ [1, 1j]
        self._light = LightModel(["SERSIC"] + ["GAUSSIAN"] * len(knots))
        disc = {"amp": 0.2, "R_sersic": size, "n_sersic": 1}
        self._arguments = [{**disc, "center_x": self.centre.real, "center_y": self.centre.imag}]
        for knot, width in zip(knots, size * rng.uniform(0.15, 0.3, len(knots)), strict=True):
            amplitude = 2 * np.pi * width**2 * rng.uniform(0.3, 1)
            place = {"center_x": knot.real, "center_y": knot.imag}
            self._arguments.append({"amp": amplitude, "sigma": width, **place})

        near = ndimage.binary_dilation(abs(grid - deflection - self.centre) < 4 * size + 0.3)
        low, high = (f(grid[near].real) + 1j * f(grid[near].imag) for f in (np.min, np.max))
        x, y = (
            np.arange(a - 1, b + 1, pixel)
            for a, b in ((low.real, high.real), (low.imag, high.imag))
        )
        self.places = x + 1j * y[:, None]
        cells = (np.rint((axis + 70) / 0.5).astype(int) for axis in (y, x))
        lit = np.pad(near, (0, 4))[np.ix_(*cells)]
        sharp = np.zeros(lit.shape)
        sharp[lit] = self.brightness(self.places[lit] - cluster.alpha(self.places[lit]))
        offsets = np.arange(-4, 5) ** 2
        psf = np.exp(-np.add.outer(offsets, offsets) / (2 * 0.8**2))
        clean = signal.fftconvolve(sharp, psf / psf.sum(), "same")
        self.area = ndimage.binary_dilation(clean > noise, iterations=2)

        header = fits.Header(
            {"CUNIT1": "arcsec", "CUNIT2": "arcsec", "CDELT1": pixel, "CDELT2": pixel}
        )
        header.update(CRPIX1=1, CRPIX2=1, CRVAL1=x[0], CRVAL2=y[0])
        images = {"image": clean + rng.normal(0, noise, lit.shape), "psf": psf, "area": self.area}
        self.options = {"noise": noise, "z": Z_ARC}
        for name, data in images.items():
            self.options[name] = Path(folder) / f"{name}.fits"
            fits.writeto(self.options[name], data.astype("f4"), header, overwrite=True)

    def brightness(self, source):
        """At complex positions in the source plane."""
        return self._light.surface_brightness(source.real, source.imag, self._arguments)
