"""Bit planes, and HEALPix and HealSparse maps as their own libraries write them."""

import pickle
import sys

import healpy
import healsparse
import numpy as np
import pytest
from astropy.io import fits

from lensframe import InputError, Reconstruction
from lensframe.frame import Frame
from lensframe.inputs.masks.mask import read_mask
from lensframe.inputs.masks.options import MaskOptions

SKY = Frame((0.0, 30.0))
EXTENT = (0, 4, 0, 1)
X, Y = np.random.default_rng(0).uniform(-20_000, 20_000, (2, 2000))
RA, DEC = SKY.to_sky(X, Y)


def read(file, **given):
    return read_mask(MaskOptions.parse({"file": file, **given}), SKY, None)


def row(file, **given):
    return read(file, extent=EXTENT, **given).observed(np.arange(4) + 0.5, 0.5).tolist()


@pytest.fixture
def planes(tmp_path):
    image = fits.CompImageHDU(np.array([[0, 32, 512, 544]], "i4"), name="MASK")
    image.header.update({"MP_BAD": 0, "HIERARCH MP_DETECTED": 5, "HIERARCH MP_BRIGHT_OBJECT": 9})
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "planes.fits")
    return tmp_path / "planes.fits"


@pytest.mark.parametrize("bits", [512, "513", "0x200", "1,512", [1, 512], "bad|BRIGHT_OBJECT"])
def test_only_the_chosen_bits_mask(planes, bits):
    assert row(planes, bits=bits) == [True, True, False, False]
    assert row(planes, bits=bits, polarity="observed") == [False, False, True, True]
    options = MaskOptions.parse({"file": planes, "bits": bits})
    assert MaskOptions.parse(options.plain()) == options


@pytest.mark.parametrize("kind", [">i2", "u2", "i8", "f4"])
def test_the_highest_bit_counts_in_any_type(kind):
    flags = np.array([[0, 1, 2**15, 2**15 + 1]]).astype(kind)
    assert row(flags, bits=2**15) == [True, True, False, False]
    assert row(flags, bits=2**70 + 1) == [True, False, True, False]


def test_mistakes_with_bits_are_named(planes, write):
    for polarity in (None, "observed"):
        with pytest.raises(
            InputError, match=r"32 \(DETECTED\), 512 \(BRIGHT_OBJECT\).*--mask-bits"
        ):
            row(planes, polarity=polarity)
    assert "bit 9 is 512" in read(planes, bits=9, extent=EXTENT).warnings[0]
    with pytest.raises(InputError, match="Did you mean 'BRIGHT_OBJECT'"):
        row(planes, bits="BRIGHT_OBJ")
    for bits in (0, -1, 1.5, "", [], True):
        with pytest.raises(InputError, match="bits"):
            row(planes, bits=bits)
    with pytest.raises(InputError, match="fractions"):
        row(np.array([[0, 0.5, 1, 1]]), bits=1)
    with pytest.raises(InputError, match="holds regions"):
        read(write('fk5; circle(0,30,5")'), bits=1)


def test_flags_without_names_that_take_most_galaxies_get_advice(tmp_path):
    np.save(tmp_path / "flags.npy", np.array([[0, 0, 0, 0, 0, 32, 32, 512]]))
    mask = read(tmp_path / "flags.npy", extent=(0, 8, 0, 1))
    x = np.array([5.5, 6.5, 0.5, 99])
    assert "--mask-bits: it has 32, 512" in mask.warnings_for(x, 0 * x + 0.5)[0]
    with pytest.raises(InputError, match=r"masks every galaxy.*--mask-bits"):
        mask.warnings_for(x[:2], np.full(2, 0.5))


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(("nest", "coord"), [(False, "C"), (True, None), (True, "G"), (False, "E")])
def test_healpix_maps_agree_with_healpy(tmp_path, partial, nest, coord):
    values = np.random.default_rng(1).choice([healpy.UNSEEN, 1, 2], 12 * 32**2).astype("f4")
    path = tmp_path / ("map.fits.gz" if nest else "map.fits")
    healpy.write_map(path, values, nest=nest, coord=coord, partial=partial, dtype="f4")
    place = healpy.Rotator(coord=["C", coord or "C"])(RA, DEC, lonlat=True)
    found = values[healpy.ang2pix(32, *place, nest=nest, lonlat=True)]
    mask = read(path)
    assert (mask.observed(X, Y) != (found < 0)).sum() <= (2 if coord in ("G", "E") else 0)
    assert (read(path, bits=2, polarity="observed").observed(X, Y) == (found == 2)).mean() > 0.998
    assert "--mask-polarity observed" in mask.warnings_for(X, Y)[0]
    assert len(pickle.dumps(mask)) < 2000
    assert (pickle.loads(pickle.dumps(mask)).observed(X, Y) == mask.observed(X, Y)).all()


def test_a_partial_map_is_never_expanded_to_the_whole_sky(tmp_path):
    pixels = healpy.ang2pix(2**20, RA[:50], DEC[:50], nest=True, lonlat=True)
    columns = {"PIXEL": pixels, "STAR": np.ones(50, "i2"), "GHOST": np.arange(50) % 2}
    table = fits.BinTableHDU(np.rec.fromarrays(columns.values(), names=list(columns)))
    table.header.update(PIXTYPE="HEALPIX", NSIDE=2**20, ORDERING="NESTED", INDXSCHM="EXPLICIT")
    table.writeto(path := tmp_path / "map.fits")
    assert np.flatnonzero(~read(path).observed(X, Y)).tolist() == list(range(50))
    ghosts = read(path, column="ghost")
    assert (~ghosts.observed(X, Y)).sum() == 25
    assert "1950 galaxies lie in pixels without a value" in ghosts.warnings_for(X, Y)[0]
    with pytest.raises(InputError, match="Did you mean 'GHOST'"):
        read(path, column="gost").observed(X, Y)
    for card, message in [("INDXSCHM", "has 50 pixels"), ("ORDERING", "needs the cards")]:
        fits.delval(path, card, ext=1)
        with pytest.raises(InputError, match=message):
            read(path).observed(X, Y)


@pytest.mark.parametrize("kind", ["int", "float", "bool", "packed", "wide", "record"])
def test_healsparse_maps_of_every_kind(tmp_path, kind):
    dtype, options = {
        "int": ("i2", {}),
        "float": ("f4", {}),
        "bool": (bool, {}),
        "packed": (bool, {"bit_packed": True}),
        "wide": (healsparse.WIDE_MASK, {"wide_mask_maxbits": 80}),
        "record": ([("depth", "f4"), ("flag", "i4")], {"primary": "flag"}),
    }[kind]
    sparse = healsparse.HealSparseMap.make_empty(16, 256, dtype, **options)
    at = healpy.ang2pix(256, RA, DEC, nest=True, lonlat=True)
    pixels = np.unique(at[:100][X[:100] > 0])
    if kind == "wide":
        sparse.set_bits_pix(pixels, [1, 70])
    else:
        sparse[pixels] = np.full(len(pixels), 2).astype(sparse.dtype)
    sparse.write(str(path := tmp_path / "map.hsp"))
    expected, mask = np.isin(at, pixels), read(path)
    assert mask.observed(X[:1] - 1e5, Y[:1]).all()  # beyond its coverage
    assert (mask.observed(X[:5], Y[:5]) != expected[:5]).all()
    assert (mask.observed(X, Y) != expected).all()
    assert not mask.warnings_for(X, Y)
    assert (read(path, polarity="observed").observed(X, Y) == expected).all()
    if kind not in ("bool", "packed"):
        assert (read(path, bits=2**70 if kind == "wide" else 2).observed(X, Y) != expected).all()
        assert read(path, bits=4).observed(X, Y).all()


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    healpy.write_map(tmp_path / "map.fits", np.zeros(12), dtype="f4")
    monkeypatch.setitem(sys.modules, "hpgeom", None)
    with pytest.raises(InputError, match=r"lensframe\[healpix\]"):
        read(tmp_path / "map.fits")


def test_a_footprint_taken_for_a_mask_stops_the_run_with_the_cure(tmp_path):
    healpy.write_map(tmp_path / "footprint.fits", np.ones(12), dtype="f4")
    table = {"ra": RA, "dec": DEC, "e1": X / 1e5, "e2": Y / 1e5}
    with pytest.raises(InputError, match="polarity"):
        Reconstruction(table, mask=tmp_path / "footprint.fits").run()
