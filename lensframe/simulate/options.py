"""What a mock is made of."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from lensframe.cosmology import Distances
from lensframe.errors import suggest
from lensframe.files import expanded
from lensframe.options import Arcsec, Options
from lensframe.simulate.halos import NFW, SMALLEST_AXIS_RATIO, Halo, SoftenedIsothermal
from lensframe.simulate.presets import PRESETS, SURVEYS

MOST_GALAXIES = 20_000_000
MOST_MEMBERS = 2000
MOST_SUBHALOS = 60
"""They then hold about 40% of their host's mass."""

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]

_PROFILES = ({"kappa0", "core"}, {"kappa_s", "r_s"}, {"m200", "concentration"})
_NEEDS = {
    "z_source": "z_lens",
    "z_median": "z_lens",
    "z_hidden": "z_lens",
    "systems": "z_lens",
    "members": "z_lens",
    "member_dispersion": "members",
    "member_cut": "members",
    "member_scatter": "members",
    "delays": "systems",
    "arc": "z_lens",
    "arc_z": "arc",
    "arc_pixel": "arc",
    "arc_noise": "arc",
    "delay_error": "delays",
    "flux_error": "delays",
    "photoz_scatter": "z_lens",
    "photoz_outliers": "photoz_scatter",
    "wild_width": "wild_fraction",
    "aperture_radius": "z_lens",
    "aperture_error": "aperture_radius",
}
_EXCLUSIVE = (
    ("number", "slope"),
    ("number", "density"),
    ("z_source", "z_median"),
    ("z_source", "photoz_scatter"),
    ("z_hidden", "photoz_scatter"),
    ("intrinsic", "shape_noise"),
)


class HaloOptions(Options):
    """One halo. The pair of keys that is given chooses its profile."""

    x: float = 0.0
    """Arcsec west of the field's centre."""
    y: float = 0.0
    """Arcsec north of the field's centre."""
    kappa0: float | None = None
    """Central κ of a softened isothermal halo."""
    core: Arcsec | None = None
    """Core radius of a softened isothermal halo, in arcsec."""
    kappa_s: float | None = None
    """ρ_s r_s / Σ_crit of an NFW halo."""
    r_s: Arcsec | None = None
    """Scale radius of an NFW halo, in arcsec."""
    m200: Positive | None = None
    """M200c of an NFW halo, in M☉; needs z_lens."""
    concentration: Positive | None = None
    """r200c / r_s of an NFW halo."""
    axis_ratio: Annotated[float, Field(ge=SMALLEST_AXIS_RATIO, le=1)] = 1.0
    """Minor over major axis of the contours of κ."""
    angle: float = 0.0
    """Direction of the major axis, in degrees from x towards y."""

    @model_validator(mode="after")
    def _one_profile(self) -> Self:
        given = {key for pair in _PROFILES for key in pair if getattr(self, key) is not None}
        if given not in _PROFILES:
            raise ValueError(
                "a halo takes kappa0 and core, or kappa_s and r_s, or m200 and concentration; "
                f"this one has {', '.join(sorted(given)) or 'none of them'}."
            )
        return self

    def build(self, distances: Distances | None) -> Halo:
        shape = {"axis_ratio": self.axis_ratio, "angle": self.angle}
        if self.kappa0 is not None and self.core is not None:
            return SoftenedIsothermal(self.x, self.y, self.kappa0, self.core, **shape)
        if self.kappa_s is not None and self.r_s is not None:
            return NFW(self.x, self.y, self.kappa_s, self.r_s, **shape)
        assert self.m200 and self.concentration and distances, "the validators see to these"
        return NFW.from_mass(self.x, self.y, self.m200, self.concentration, distances, **shape)


class MockOptions(Options):
    """A simulated observation. The defaults are those of the paper's section 3.2."""

    lens: str | tuple[HaloOptions, ...] = "twin"
    """A preset's name, the path of a FITS image of κ, or a list of halos."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Of the random numbers."""
    side: Arcsec = 300.0
    """Side of the field, in arcsec."""
    width: Arcsec | None = None
    """Extent along x in arcsec, in place of side."""
    height: Arcsec | None = None
    """Extent along y in arcsec, in place of side."""
    center: tuple[float, float] | None = None
    """RA and Dec of the field's centre in degrees; without it, positions are x and y."""
    mask: Path | None = None
    """A DS9 region file or FITS image that removes galaxies."""
    density: Positive = 50.0
    """Galaxies per square arcminute, before lensing and masking."""
    number: Annotated[int, Field(gt=0)] | None = None
    """Galaxies in the field before masking, in place of density."""
    slope: Annotated[float, Field(ge=0, le=2.5)] | None = None
    """β of the number counts: galaxies form a Poisson process of rate density · |μ|^(β−1)."""
    intrinsic: NonNegative = 0.3
    """Width R of the sources' distribution in χ (eq. 3.1); 0 for round sources."""
    ellipticity: Literal["epsilon", "chi"] = "epsilon"
    """The definition of e1 and e2."""
    measurement_error: NonNegative = 0.0
    """Gaussian noise on each of e1 and e2."""
    sizes: Literal["relative", "raw"] = "relative"
    """Relative to the unlensed mean, or in arcsec with surface brightness and a blank field."""
    size_sigma: NonNegative = 0.5
    """Dispersion of ln size at fixed surface brightness (eq. 2.18)."""
    blank_number: Annotated[int, Field(gt=0, le=MOST_GALAXIES)] = 20_000
    """Galaxies in the blank field that comes with raw sizes."""
    z_lens: Annotated[float, Field(gt=0, le=5)] | None = None
    """Redshift of the lens; with it, κ refers to D_ls/D_s = 1 and galaxies get a column z."""
    z_source: Positive | None = None
    """One redshift for all galaxies, in place of the broad distribution."""
    z_median: Positive = 1.0
    """Median of the broad distribution n(z) ∝ z² exp(−(z/z₀)^1.5), foreground included."""
    z_hidden: Fraction = 0.0
    """Fraction of the galaxies whose redshift is written as 0, for unknown."""
    h0: Positive = 70.0
    """Hubble constant, in km/s/Mpc."""
    omega_m: Annotated[float, Field(gt=0, le=1)] = 0.3
    """Matter density of the flat universe, in units of the critical one."""
    systems: Annotated[int, Field(ge=0)] = 0
    """Number of multiply imaged sources; needs z_lens and a critical lens."""
    image_error: NonNegative = 0.1
    """Gaussian noise on each coordinate of a multiple image, in arcsec."""
    image_z_hidden: Fraction = 0.0
    """Fraction of the systems whose redshift is written as 0, for unknown."""
    delays: Annotated[int, Field(ge=0)] = 0
    """How many of the systems have measured time delays."""
    delay_error: Positive = 5.0
    """Gaussian noise on each delay, in days."""
    flux_error: Positive | None = None
    """Scatter in ln flux of the images with delays; without it they have no fluxes."""
    arc: bool = False
    """Whether to draw a giant arc with its counter-images; needs z_lens and a critical lens."""
    arc_z: Positive = 2.0
    """Redshift of the arc's source."""
    arc_pixel: Annotated[Arcsec, Field(ge=0.03, le=0.3)] = 0.06
    """Side of the arc's pixels, in arcsec. The PSF has a FWHM of two."""
    arc_noise: Annotated[float, Field(gt=0, le=0.5)] = 0.03
    """Gaussian noise in each pixel, where the source's disc has a central brightness of 1."""
    shape_noise: Annotated[float, Field(gt=0, le=0.5)] | None = None
    """Width of each component of the sources' ε, in place of intrinsic; 0.26 in real surveys."""
    wild_fraction: Fraction = 0.0
    """Fraction of the shapes that are replaced by noise."""
    wild_width: Positive = 0.5
    """Width of that noise in each of e1 and e2."""
    contamination: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Mean fraction of unlensed cluster members; each galaxy's probability is a column."""
    photoz_scatter: Annotated[float, Field(ge=0.02)] | None = None
    """σ_z / (1 + z) of photometric redshifts, which come with their p(z)."""
    photoz_outliers: Fraction = 0.0
    """Fraction of the photometric redshifts that are drawn evenly from 0 to 4."""
    flexion_error: NonNegative | None = None
    """Gaussian noise on each component of flexion, in 1/arcsec; without it there is no flexion."""
    aperture_radius: Arcsec | None = None
    """Radius of a circle on the cluster whose projected mass is measured, in arcsec."""
    aperture_error: Positive = 0.1
    """Relative Gaussian noise on that mass."""
    subhalos: Annotated[int, Field(ge=0, le=MOST_SUBHALOS)] = 15
    """Subhalos in each host halo of a survey preset."""
    line_of_sight: NonNegative = 0.0
    """Amplitude of large-scale structure; 1 is about that in front of sources at z = 1."""
    members: Annotated[int, Field(ge=0, le=MOST_MEMBERS)] = 0
    """Cluster galaxies with halos of their own, which add to the lens; needs z_lens."""
    member_dispersion: Positive = 240.0
    """Velocity dispersion of the third brightest member on the scaling relation, in km/s."""
    member_cut: Positive = 30.0
    """Cut radius of the third brightest member, in kpc."""
    member_scatter: NonNegative = 0.2
    """Scatter of the members about the relation, in ln σ²."""

    @property
    def is_survey(self) -> bool:
        """Whether the lens is a preset that draws another lumpy cluster for each seed."""
        return isinstance(self.lens, str) and self.lens in SURVEYS

    @property
    def extent(self) -> tuple[float, float]:
        """Width and height in arcsec."""
        return self.width or self.side, self.height or self.side

    @property
    def unlensed_number(self) -> float:
        """The galaxies expected in the whole field with no lens and no mask."""
        return self.number or self.density * self.extent[0] * self.extent[1] / 3600

    @property
    def distances(self) -> Distances | None:
        if self.z_lens is None:
            return None
        return Distances(self.z_lens, h0=self.h0, omega_m=self.omega_m)

    @model_validator(mode="before")
    @classmethod
    def _with_survey_defaults(cls, given: Any) -> Any:
        """A default gives way to the option itself, and to one that excludes it."""
        name = given.get("lens") if isinstance(given, Mapping) else None
        if not (isinstance(name, str) and name in SURVEYS):
            return given
        taken = {key for pair in _EXCLUSIVE if given.keys() & pair for key in pair}
        return {k: v for k, v in SURVEYS[name].options.items() if k not in taken} | dict(given)

    @field_validator("lens", mode="before")
    @classmethod
    def _known_lens(cls, given: Any) -> Any:
        if isinstance(given, str | Path):
            name = str(expanded(given))
            known = [*PRESETS, *SURVEYS]
            if name not in known and not Path(name).is_file():
                raise ValueError(f"'{name}' is no preset and no file. {suggest(name, known)}")
            return name
        halos = given if isinstance(given, list | tuple) else [given]
        return tuple(HaloOptions.parse(halo, f"halo {n}") for n, halo in enumerate(halos, 1))

    @field_validator("center", mode="before")
    @classmethod
    def _split_center(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        changed = {
            k for k, field in MockOptions.model_fields.items() if getattr(self, k) != field.default
        }
        for key, needed in _NEEDS.items():
            if key in changed and needed not in changed:
                raise ValueError(f"{key} needs {needed}. Give that too.")
        for first, second in _EXCLUSIVE:
            if {first, second} <= changed:
                raise ValueError(f"{first} and {second} exclude each other. Drop {first}.")
        if self.is_survey and self.z_lens is None:
            raise ValueError(f"the lens '{self.lens}' needs z_lens. Give that too.")
        if "subhalos" in changed and not self.is_survey:
            raise ValueError(f"subhalos needs one of the lenses {', '.join(SURVEYS)}.")
        if self.arc and self.z_lens and self.arc_z <= self.z_lens:
            raise ValueError(f"arc_z = {self.arc_z} must lie behind z_lens = {self.z_lens}.")
        if self.delays > self.systems:
            raise ValueError(f"delays = {self.delays} needs at least as many systems.")
        by_mass = not isinstance(self.lens, str) and any(halo.m200 for halo in self.lens)
        if by_mass and self.z_lens is None:
            raise ValueError("a halo given by m200 needs z_lens. Give that too.")
        if self.z_lens and self.z_source and self.z_source <= self.z_lens:
            raise ValueError(f"z_source = {self.z_source} must lie behind z_lens = {self.z_lens}.")
        if self.center is not None and abs(self.center[1]) > 90:
            raise ValueError(f"center has Dec {self.center[1]}. Give RA, then Dec, in degrees.")
        if not 1 <= self.unlensed_number <= MOST_GALAXIES:
            raise ValueError(
                f"the field would hold {self.unlensed_number:.3g} galaxies, outside 1 to "
                f"{MOST_GALAXIES:,}. Change side (arcsec), density (per arcmin²) or number."
            )
        return self
