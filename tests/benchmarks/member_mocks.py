"""Members, magnifications and unseen images on mocks: `python member_mocks.py FIRST LAST`."""

import sys

import numpy as np
from lensed_mocks import CUT, DISPERSION, Z_ARC, Z_LENS, Cluster

from lensframe import Reconstruction

FITTED, UNSEEN = 30, 8


def pulls(result):
    """Of ln σ and ln cut, in their errors."""
    known = (("velocity_dispersion", DISPERSION), ("cut_kpc", CUT))
    found = [(result.summary["parameters"][f"members.{name}"], true) for name, true in known]
    return [np.log(p["value"] / true) / (p["error"] / p["value"]) for p, true in found]


def magnification_error(result, cluster):
    """The median of |Δμ/μ| where the true μ is near 3."""
    places = cluster.rng.uniform(-60, 60, (3000, 2)) @ [1, 1j]
    true = cluster.magnification(places)
    near = (true > 2.5) & (true < 3.5)
    found = result.magnification_at(places.real[near], places.imag[near], Z_ARC)
    return np.median(abs(found / true[near] - 1))


def squared_misses(result, unseen):
    """Each image from its prediction by the system's first, in units of the error ellipse."""
    for system in np.unique(unseen["system"]):
        (x, *xs), (y, *ys), (z, *_) = (unseen[key][unseen["system"] == system] for key in "xyz")
        table = result.counter_images(x, y, z)
        for place in np.array(xs) + 1j * np.array(ys):
            offsets = place - table["x"] - 1j * table["y"]
            row = np.argmin(abs(offsets))
            turned = offsets[row] * np.exp(-1j * np.radians(table["angle"][row]))
            axes = table["major"][row], table["minor"][row]
            yield (turned.real / axes[0]) ** 2 + (turned.imag / axes[1]) ** 2


def study(seed):
    cluster = Cluster(seed)
    table = cluster.systems(FITTED + UNSEEN, error=0.2)
    held = np.isin(table["system"], np.unique(table["system"])[:UNSEEN])
    fitted, unseen = ({key: table[key][rows] for key in table} for rows in (~held, held))
    common = {"members": cluster.members, "z_lens": Z_LENS}
    images = Reconstruction(images=fitted, **common).run()
    shear = Reconstruction(cluster.shapes(), z_source=Z_ARC, **common).run()
    row = [*pulls(images), *pulls(shear), magnification_error(images, cluster)]
    return [images.converged and shear.converged, *row], list(squared_misses(images, unseen))


if __name__ == "__main__":
    print("seed converged | pulls of σ, cut: images | shear | median error of μ near 3")
    misses = []
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        row, own = study(seed)
        misses += own
        print(seed, *np.round(row, 2), flush=True)
    for share in (0.39, 0.68, 0.95):
        inside = np.mean(np.array(misses) < -2 * np.log(1 - share))
        print(f"ellipses of {share:.0%} hold {inside:.0%} of {len(misses)} unseen images")
