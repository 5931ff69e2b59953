"""The paper's inpainting (Algorithm 4.1): build the patch graph, solve on it, and repeat."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from cure_torch._core.checks import check_choice, check_integer, check_number, check_type
from cure_torch._core.options import Options
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.solver import minimise, warn_if_missed
from cure_torch._graph.energies.curvature import QUADRATIC, CurvatureEnergy, Terms, emphasis
from cure_torch._graph.energies.planes import as_columns, as_image
from cure_torch._graph.laplacian import Laplacian
from cure_torch._graph.patches import reflect
from cure_torch._graph.weights import Weights, weighted_edges
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.method import Method
from cure_torch._images.methods.shared.alternation import alternate
from cure_torch._images.methods.shared.patch_search import PatchSearch
from cure_torch._images.methods.shared.tiled import fill_tiles
from cure_torch._images.planner.budget import Budget

# An extreme pixel is a hot pixel if it is the only one in a square of this side.
_HOT_WINDOW = 5


@dataclass(frozen=True, kw_only=True)
class PatchSettings:
    """The settings of `ldmm`, `wnll`, `cure` and `wecure` on images.

    Attributes:
        patch_size: The side of a patch in pixels. It must be odd.
        n_neighbors: The number of neighbours of each patch.
        weights: How their distances become weights.
        curvature: The weight of the curvature term, which is the paper's lambda.
        start: The first guess: "smooth" for the biharmonic fill, or "noise" for Gaussian noise with
            the mean and the standard deviation of the known pixels.
        warmup_rounds: The number of rounds of WNLL before those of `cure` and `wecure`.
        rounds: The largest number of rounds of the method itself.
        settled: Stop once a round changes the missing pixels by less than this share of the
            value range, as a root mean square.
        coordinate_weight: The weight of a patch's position in the distance between patches, in the
            first round. It falls by 1 with each round.
        least_coordinate_weight: The value below which that weight does not fall.
        coordinate_span: The pixels over which a coordinate grows by the value range. With None it
            is the side of the image, or of the tile, as in the paper.
        radius: How many pixels the window search looks in each direction.
        tol: The relative residual that the solver must reach in each round.
        max_iter: The largest number of solver steps in each round.

    Examples:
        >>> import torch
        >>> from cure_torch import PatchSettings, inpaint
        >>> image = torch.rand(16, 16)
        >>> settings = PatchSettings(patch_size=5, rounds=2)
        >>> inpaint(image, image < 0.3, method="wecure", settings=settings).shape
        torch.Size([16, 16])
    """

    patch_size: int = 13
    n_neighbors: int = 28
    weights: Weights = field(
        default=Weights(
            bandwidth_neighbor=20,
            sharpness=3.5,
            shared_bandwidth=False,
            normalise=True,
            symmetric=False,
        )
    )
    curvature: float = 0.6
    start: str = "smooth"
    warmup_rounds: int = 0
    rounds: int = 5
    settled: float = 0.001
    coordinate_weight: float = 5.0
    least_coordinate_weight: float = 5.0
    coordinate_span: int | None = 256
    radius: int = 15
    tol: float = 1e-2
    max_iter: int = 500

    def __post_init__(self) -> None:
        for name in ("patch_size", "n_neighbors", "rounds", "radius", "max_iter"):
            check_integer(name, getattr(self, name))
        for name in ("coordinate_weight", "least_coordinate_weight", "tol"):
            check_number(name, getattr(self, name))
        check_integer("warmup_rounds", self.warmup_rounds, 0)
        check_number("curvature", self.curvature, zero=True)
        check_number("settled", self.settled, zero=True)
        check_type("weights", self.weights, Weights)
        check_choice("start", self.start, ("smooth", "noise"))
        if self.coordinate_span is not None:
            check_integer("coordinate_span", self.coordinate_span)
        if self.patch_size % 2 == 0:
            raise ValueError(f"patch_size must be odd, got {self.patch_size}")


PatchSettings.__module__ = "cure_torch"  # What users save must not name a private module.


def settings_from_table(table: dict[str, Any]) -> PatchSettings:
    """Return the settings in a TOML table, where a `coordinate_span` of 0 stands for None."""
    given = dict(table)
    if "weights" in given:
        given["weights"] = replace(PatchSettings().weights, **given["weights"])
    if given.get("coordinate_span") == 0:
        given["coordinate_span"] = None
    return PatchSettings(**given)


class Paper(Method):
    """Fills by the paper's energy of this name."""

    takes_settings = True

    def __init__(self, name: str, options: Options, budget: Budget) -> None:
        super().__init__(name, options, budget)
        settings = options.settings or PatchSettings()
        if isinstance(settings, dict):
            settings = settings_from_table(settings)
        self._rounds = PaperRounds(name, settings, options.search, int(options.seed))

    def fill(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        unusable = mask.missing | _hot_pixels(u).any(1, keepdim=True)
        return fill_tiles(u, Mask(unusable, mask.wanted), self._rounds, self.budget, advance)


@dataclass(frozen=True)
class PaperRounds:
    """Refines a filled tile by one of the paper's energies."""

    method: str
    settings: PatchSettings
    search: str
    seed: int

    def bytes_per_pixel(self, channels: int) -> int:
        edges = self.settings.n_neighbors
        if self.settings.weights.symmetric:
            edges *= 2
        return 70 * edges + 100 * channels

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        """Fill all that is missing in each tile.

        Tiles go one by one, since one keeps a GPU busy.
        """
        tile_advance = share_of(advance, 1 / len(u))
        tiles = zip(u.split(1), mask.missing.split(1), strict=True)
        return torch.cat([self._run(tile, missing, tile_advance) for tile, missing in tiles])

    def _run(self, u: Tensor, missing: Tensor, advance: Advance) -> Tensor:
        settings, terms = self.settings, QUADRATIC[self.method]
        warmup = range(settings.warmup_rounds if terms.curved else 0)
        main_rounds = range(warmup.stop, warmup.stop + settings.rounds)
        u = self.start(u, missing)
        u = self.iterate(u, missing, QUADRATIC["wnll"], warmup, may_settle=False)
        advance(len(warmup) / main_rounds.stop)
        return self.iterate(
            u,
            missing,
            terms,
            main_rounds,
            advance=share_of(advance, len(main_rounds) / main_rounds.stop),
        )

    def start(self, u: Tensor, missing: Tensor) -> Tensor:
        """Return the first guess for a tile that already holds the smooth fill."""
        return _with_noise(u, missing, self.seed) if self.settings.start == "noise" else u

    def iterate(
        self,
        u: Tensor,
        missing: Tensor,
        terms: Terms,
        numbers: range,
        may_settle: bool = True,
        advance: Advance = lambda _: None,
    ) -> Tensor:
        """Run the rounds of these numbers on one tile."""
        settings = self.settings
        free = as_columns(missing.expand_as(u))
        d = emphasis(~missing.any(1).flatten(1), terms.weighted, u.dtype)
        curvature = settings.curvature if terms.curved else 0

        def search(u: Tensor, number: int) -> Laplacian:
            return self._laplacian(u, numbers[number])

        def solve(u: Tensor, laplacian: Laplacian, number: int) -> Tensor:
            energy = CurvatureEnergy(laplacian, d, curvature, terms.plain_curvature)
            columns, report = minimise(
                energy, as_columns(u), free, tol=settings.tol, max_iter=settings.max_iter
            )
            warn_if_missed(report)
            return as_image(columns, u.shape)

        def has_settled(before: Tensor, after: Tensor) -> bool:
            mean_square_change = (after - before).square().sum() / free.sum()
            return may_settle and not mean_square_change >= settings.settled**2

        return alternate(u, search, solve, [0] * len(numbers), advance, has_settled)

    def _laplacian(self, u: Tensor, number: int) -> Laplacian:
        """Return the Laplacian of the graph on all of a tile's patches, for the round of this
        number.
        """
        settings = self.settings
        weight = max(settings.coordinate_weight - number, settings.least_coordinate_weight)
        down, across = (weight / (settings.coordinate_span or side) for side in u.shape[2:])
        padded = reflect(u, settings.patch_size // 2)
        members, distances = PatchSearch(self.search, settings.radius, self.seed)(
            padded,
            torch.ones_like(padded[:, :1]),
            torch.arange(u[:, 0].numel(), device=u.device, dtype=torch.int32),
            settings.patch_size,
            settings.n_neighbors + 1,
            (u.shape[1] * down**2, u.shape[1] * across**2),
        )
        edges = weighted_edges(members[:, 1:], distances[:, 1:], settings.weights)
        return Laplacian(edges, symmetric=settings.weights.symmetric)


def _with_noise(u: Tensor, missing: Tensor, seed: int) -> Tensor:
    known = u.masked_fill(missing, torch.nan)
    mean = known.nanmean((2, 3), keepdim=True)
    deviation = (known - mean).square().nanmean((2, 3), keepdim=True).sqrt()
    generator = torch.Generator(u.device).manual_seed(seed)
    noise = mean + deviation * torch.empty_like(u).normal_(generator=generator)
    # A tile deep within a hole has no known pixel, and keeps its start.
    return torch.where(missing & noise.isfinite(), noise, u)


def _hot_pixels(u: Tensor) -> Tensor:
    """Return the isolated entries of a normalised batch that lie far outside its range.

    The graph's energies average values, so one of these would light up all that resembles it.
    """
    is_extreme = u.abs() > 1
    side = _HOT_WINDOW
    padded = pad(is_extreme.float(), [side // 2] * 4)
    return is_extreme & (avg_pool2d(padded, side, 1, divisor_override=1) == 1)
