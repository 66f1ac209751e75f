"""One config for Python, TOML and flags, assembled from whatever is registered."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from lensframe.cosmology import HIGHEST_REDSHIFT, Distances
from lensframe.errors import InputError
from lensframe.inputs.options import CatalogOptions, MaskOptions
from lensframe.options import Options, comma_list
from lensframe.run.config import spellings

Redshift: TypeAlias = Annotated[float, Field(gt=0, le=HIGHEST_REDSHIFT)]
Declination: TypeAlias = Annotated[float, Field(ge=-90, le=90)]

AUTO = "auto"
DEFAULT_TERM = "shear"
# The keys that hold one plugin, and those that hold several under labels, with their kinds.
SINGLE_PLUGINS = {"regularizer": "regularizer", "geometry": "geometry", "halo_profile": "component"}
LABELLED_PLUGINS = {"terms": "term", "components": "component"}
# The keys that name the table of the plugin that is called like them, with its section.
FILE_KEYS = {"images": "terms", "delays": "terms", "members": "components"}
CATALOG_SHORTHANDS = tuple(name for name in CatalogOptions.model_fields if name != "file")


class SolverOptions(Options):
    """When a minimisation ends."""

    tolerance: float = Field(default=1e-3, gt=0, le=1)
    """Converged once a Newton step would gain less than this in χ², per 2000 unknowns."""
    max_steps: int = Field(default=200, ge=1)
    """The most Newton steps in one minimisation."""


class PriorOptions(Options):
    """The priors that hold what neither the data nor the regularizer see."""

    edge_shear: float = Field(default=0.3, gt=0)
    """How far the grid's shear may wander along one side of the field's edge."""
    sheet: float = Field(default=0.8, gt=0)
    """Where images and other data fit the mass sheet together: the width of the prior on κ in
    the field's emptiest part, in units of the field's mean κ above that part."""


class RunConfig(Options):
    """Everything that decides a result."""

    name: str | None = None
    """The cluster's name, for the report and tables. Default: the catalogue's file name."""
    overlay: Path | None = None
    """A FITS image with a celestial WCS, on which to draw the mass contours."""
    catalog: CatalogOptions | None = None
    """The galaxies."""
    mask: MaskOptions | None = None
    """Which part of the field was observed. Default: found from the galaxies."""
    center: Annotated[tuple[float, Declination] | None, BeforeValidator(spellings.sky_pair)] = None
    """RA and Dec of x = y = 0, in degrees. Default: the mean position of the galaxies."""
    terms: dict[str, dict[str, Any]]
    """The likelihood terms, each with its options. Under a label of your own, give its `name`."""
    components: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The mass components beside the grid, written like the terms."""
    halos: Annotated[int, Field(ge=0)] | Literal["auto"] | None = None
    """How many halos to fit, those of `halo` included; or `auto`, for as many as are found.
    With 0, a run with `z_lens` fits no halo model beside its map either."""
    halo: Annotated[tuple[str, ...], BeforeValidator(spellings.positions)] = ()
    """Where halos start, each like 'RA,DEC', or 'x,y' for an x/y catalogue."""
    halo_profile: dict[str, Any] = Field(default_factory=dict)
    """The component that the halos are: its `name` and its options."""
    global_terms: Annotated[tuple[str, ...], BeforeValidator(comma_list)] = ()
    """Those of the terms that only set the mass sheet after the fit (eq. 4.2)."""
    regularizer: dict[str, Any]
    """Its `name` (or `auto`, to choose by held-out likelihood) and its options."""
    geometry: dict[str, Any]
    """Its `name` and its options. Default: `graded` with images, otherwise `mask`."""
    weight: Annotated[float, Field(gt=0)] | Literal["cv", "discrepancy", "evidence"] = "cv"
    """η of eq. 2.7, or how to choose it: by cross-validation, by a goodness of fit of 1, or by
    the marginal likelihood, which is the default under `gaussian`, and so with components."""
    priors: PriorOptions = PriorOptions()
    mean_kappa: float | None = Field(None, gt=-1, lt=1)
    """The field's mean κ, where no term fixes the sheet. Default: the emptiest part at 0."""
    z_lens: Redshift | None = None
    """The redshift of the cluster, which gives masses and lets source redshifts count."""
    z_source: Redshift | None = None
    """The redshift of the galaxies that have none of their own."""
    z_distribution: CatalogOptions | None = None
    """Or their n(z): a table with columns z and, unless it is a sample, n."""
    z_map: Redshift | None = None
    """The source redshift to which the map's κ refers. Default: D_ls/D_s = 1."""
    z_critical: Redshift | None = None
    """The source redshift of the plotted critical curves. Default: the images' median."""
    h0: Annotated[float, Field(ge=20, le=200), BeforeValidator(spellings.hubble_constant)] = 70.0
    """The Hubble constant in km/s/Mpc: 70, not 0.7."""
    omega_m: float = Field(0.3, gt=0, le=1)
    """The matter density of a flat ΛCDM universe."""
    apertures: Annotated[tuple[str, ...], BeforeValidator(spellings.apertures)] = ()
    """Circles in which to measure the mass, each like 'RA,DEC,200kpc'."""
    errors: Literal["auto", "none", "laplace", "bootstrap", "resimulate"] = "auto"
    """How to draw samples of the map. `auto` is `laplace`."""
    samples: int = Field(200, ge=2, le=10_000)
    """How many samples to draw."""
    seed: int = Field(0, ge=0)
    """The seed of those samples. The map itself depends on no random number."""
    b_mode: bool | None = None
    """Whether to fit the null map too. Default: whenever errors are drawn."""
    leave_one_out: bool = False
    """Whether to predict each image system from a fit without it."""
    solver: SolverOptions = SolverOptions()

    @field_validator("weight", mode="wrap")
    @classmethod
    def _one_message_for_weight(cls, given: Any, validate: Any) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError(
                f"{given!r} is not a positive number, 'cv' or 'discrepancy', nor 'evidence'."
            ) from None

    @field_validator("halos", mode="wrap")
    @classmethod
    def _one_message_for_halos(cls, given: Any, validate: Any) -> Any:
        try:
            return validate(given)
        except ValueError:
            raise ValueError(
                f"{given!r} is not 'auto' or a number of halos. To place one, use --halo RA,DEC."
            ) from None

    @field_serializer("z_distribution", when_used="json-unless-none")
    def _as_path_if_plain(self, table: CatalogOptions) -> Any:
        plain = table.plain()
        return plain["file"] if table.model_fields_set == {"file"} else plain

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("z_source", "z_distribution", "z_map", "z_critical"):
            value = getattr(self, key)
            if value is not None and self.z_lens is None:
                raise ValueError(f"{key} needs the cluster's redshift. Give --z-lens too.")
            if isinstance(value, float) and self.z_lens and value <= self.z_lens:
                raise ValueError(f"{key} = {value} must lie behind z_lens = {self.z_lens}.")
        if self.z_source is not None and self.z_distribution is not None:
            raise ValueError(
                "z_source and z_distribution both stand for unknown redshifts. Give one."
            )
        if self.z_distribution is not None and self.z_distribution.file is None:
            raise ValueError("z_distribution has options but no `file`. Name one.")
        if stray := set(self.global_terms) - set(self.terms):
            raise ValueError(f"global_terms names '{stray.pop()}', which is not among the terms.")
        if isinstance(self.halos, int) and self.halos < len(self.halo):
            raise ValueError(
                f"halos = {self.halos} counts the {len(self.halo)} that `halo` places too. "
                "Raise it, or leave it out."
            )
        if self.global_terms and self.has_components:
            raise ValueError(
                "global_terms rescale a finished map, which would turn its mass components into "
                "other profiles. Leave the key out: all terms then go into one fit."
            )
        if both := set(self.terms) & set(self.components):
            raise ValueError(f"'{both.pop()}' labels a term and a component. Change one label.")
        return self

    @property
    def has_halos(self) -> bool:
        """Whether halos are placed or searched for."""
        return bool(self.halos or self.halo)

    @property
    def has_components(self) -> bool:
        """Whether the lens is more than the grid."""
        return self.has_halos or bool(self.components)

    @property
    def distances(self) -> Distances | None:
        """None without a lens redshift."""
        return Distances(self.z_lens, self.z_map, self.h0, self.omega_m) if self.z_lens else None


def spelled_out(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with their shorthands expanded, so that two sets of them can be merged."""
    settings = {key: value for key, value in given.items() if value is not None}
    for key in settings.keys() & {"catalog", "z_distribution", *FILE_KEYS}:
        settings[key] = CatalogOptions.as_mapping(settings[key])
    if "mask" in settings:
        settings["mask"] = MaskOptions.as_mapping(settings["mask"])
    for key in SINGLE_PLUGINS:
        if isinstance(settings.get(key), str):
            settings[key] = {"name": settings[key]}
    for key in LABELLED_PLUGINS:
        if isinstance(names := comma_list(settings.get(key)), list | tuple):
            if not all(isinstance(name, str) for name in names):
                raise InputError(f"{key}: give a list of names, or a table [{key}.NAME] for each.")
            settings[key] = {name: {} for name in names}

    if "cosmology" in settings:
        if both := settings.keys() & {"h0", "omega_m"}:
            raise InputError(f"cosmology sets {both.pop()} too. Give one of the two.")
        settings |= spellings.cosmology_keys(settings.pop("cosmology"))
    for key in CATALOG_SHORTHANDS:
        if key in settings:
            settings = merged(settings, {"catalog": {key: settings.pop(key)}})
    if "pixel" in settings:
        settings = merged(settings, {"geometry": {"pixel": settings.pop("pixel")}})
    return settings


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changes win, table by table. A `file` may be a mapping of columns, and is replaced whole."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict) and key != "file"
        result[key] = merged(result[key], value) if both else value
    return result


def nested(key: str, value: Any) -> dict[str, Any]:
    """{'a': {'b': value}} from 'a.b'."""
    first, _, rest = key.strip().partition(".")
    if not first:
        raise InputError(f"'{key}' is not a config key. Write it like terms.size.dispersion.")
    return {first: nested(rest, value) if rest else value}


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changes win. A list of plugins, or another plugin's name, discards what it replaces."""
    listed = [key for key in LABELLED_PLUGINS if isinstance(changes.get(key), str | list | tuple)]
    settings, changes = spelled_out(settings), spelled_out(changes)
    if "terms" in changes and "terms" not in (*listed, *settings) and "catalog" in settings:
        settings["terms"] = {DEFAULT_TERM: {}}  # an option for one term keeps the default one
    for key in listed:
        kept = settings.get(key, {})
        settings[key] = {name: kept.get(name, {}) for name in changes[key]}
    for kind in SINGLE_PLUGINS:
        old, new = settings.get(kind, {}), changes.get(kind, {})
        if isinstance(new, dict) and "name" in new and new["name"] != old.get("name", new["name"]):
            settings[kind] = {key: old[key] for key in ("pixel",) if key in old}
    return merged(settings, changes)
