"""What an arc's pixels add to ten point systems: `python tests/benchmarks/arcs.py FIRST LAST`."""

import resource
import sys
import tempfile
import time

import numpy as np
from lensed_mocks import Z_ARC, Z_LENS, Arc, Cluster
from scipy import ndimage

from lensframe import Reconstruction
from lensframe_plugins.terms.arc import Arc as ArcTerm


def errors(result, cluster, places):
    """The rms error of α about its mean, and the rms and median errors of ln|μ|."""
    miss = result.deflection_at(places.real, places.imag, Z_ARC) - cluster.alpha(places)
    ratio = result.magnification_at(places.real, places.imag, Z_ARC) / cluster.magnification(places)
    logs = np.log(abs(ratio))
    return np.array([np.std(miss), np.sqrt(np.mean(logs**2)), np.median(abs(logs))])


def source_correlation(result, cluster, arc):
    """With the truth, once the source plane's shift and scale, which no data fix, are fitted."""
    rays = arc.places[arc.area][::10]
    found = rays - result.deflection_at(rays.real, rays.imag, Z_ARC)
    scale, shift = np.polyfit(found, rays - cluster.alpha(rays), 1)
    source = result.images["arc_source"]
    place = scale * (source.x + 1j * source.y) + shift
    near = abs(place - arc.centre) < 0.4
    return np.corrcoef(source.data[near], arc.brightness(place[near]))[0, 1]


def study(seed, folder, size=0.16, **options):
    cluster = Cluster(seed, members=80)
    data = {"images": cluster.systems(10), "members": cluster.members, "z_lens": Z_LENS}
    arc = Arc(cluster, folder, size=size)
    points = Reconstruction(**data, errors="none").run()
    started = time.process_time()
    pixels = Reconstruction(**data, terms=[ArcTerm(**arc.options)], **options).run()
    seconds = time.process_time() - started

    distance = 0.06 * ndimage.distance_transform_edt(~arc.area)
    near = cluster.rng.choice(arc.places[distance < 2], 1500)
    elsewhere = cluster.rng.uniform(-40, 40, (1500, 2)) @ [1, 1j]
    elsewhere = elsewhere[abs(elsewhere[:, None] - near).min(axis=1) > 2]
    ratios = [errors(pixels, cluster, at) / errors(points, cluster, at) for at in (near, elsewhere)]
    fit = [
        pixels.summary["terms"]["arc"]["goodness_of_fit"],
        source_correlation(pixels, cluster, arc),
    ]
    return pixels, [arc.area.sum(), pixels.converged, *fit, *np.ravel(ratios), seconds]


if __name__ == "__main__":
    print("seed pixels converged goodness source | α, ln μ rms, median: near | elsewhere | CPU s")
    rows = []
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(study(seed, folder, errors="none")[1])
        print(seed, *(f"{value:.5g}" for value in np.round(rows[-1], 3)), flush=True)
    print("median", *np.median(rows, axis=0).round(3))
    print("peak memory, MB:", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
