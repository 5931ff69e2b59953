"""The building blocks of CURE and WeCURE, as functions on plain tensors.

The paper's inpainting repeats five steps: `extract_patches`, `knn`, `weight_matrix`, `laplacian`
and `pcg`. These functions check their arguments and then call the code that `inpaint` and
`propagate_labels` run. `examples/wecure.py` puts them together.

Tensors stay on their device and keep their floating-point type. Half precision is computed in
float32. Gradients flow through `extract_patches` and `fold_patches` only; for a differentiable
solve, use `cure_torch.interpolate` or `cure_torch.nn`.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from cure_kernels.precision import matmul
from cure_torch._core.checks import check_choice, check_integer, check_number, check_type
from cure_torch._core.device import never_compiled, resolve_precision
from cure_torch._core.solver import SolveReport, minimise, warn_if_missed
from cure_torch._core.tensors import as_tensor, check_finite
from cure_torch._graph.laplacian import Laplacian, coalesce, csr, product
from cure_torch._graph.patches import reflect, unfold_patches
from cure_torch._graph.search import SEARCHES, centre_and_scale, nearest
from cure_torch._graph.weights import Edges, Weights, weighted_edges

__all__ = ["extract_patches", "fold_patches", "knn", "laplacian", "pcg", "weight_matrix"]

_DEFAULT_WEIGHTS = Weights()


def extract_patches(image: Tensor, size: int) -> Tensor:
    """Return the patch around each pixel of an image, by `unfold` with reflected borders.

    Args:
        image: A tensor of shape (C, H, W). Its values must be finite, so give missing pixels a
            first guess.
        size: The side of a patch, in pixels. An even patch has its extra row below its pixel and
            its extra column to the right.

    Returns:
        A tensor of shape (H * W, C * size * size), with the pixels in row-major order. Within a
        row, the values are ordered as in `torch.nn.functional.unfold`.

    Examples:
        >>> import torch
        >>> from cure_torch import ops
        >>> patches = ops.extract_patches(torch.arange(6.0).view(1, 2, 3), 3)
        >>> patches.shape
        torch.Size([6, 9])
        >>> patches[0]
        tensor([4., 3., 4., 1., 0., 1., 4., 3., 4.])
    """
    image = _checked("image", image, "(C, H, W)", axes=(3,))
    check_integer("size", size)
    skipped = 1 - size % 2
    padded = reflect(image[None], size // 2)[0, :, skipped:, skipped:]
    return unfold_patches(padded, size).flatten(0, 1).clone()


def fold_patches(patches: Tensor, shape: Sequence[int]) -> Tensor:
    """Put patches back together. Each pixel becomes the mean of the patch entries that hold it.

    This is the least-squares inverse of `extract_patches`, so the reflected entries beyond the
    border count for the pixels that they mirror.

    Args:
        patches: A tensor of shape (H * W, C * size * size), laid out as by `extract_patches`.
        shape: The image's (C, H, W).

    Returns:
        The image. Integer patches give float32.

    Examples:
        >>> import torch
        >>> from cure_torch import ops
        >>> image = torch.rand(3, 8, 10)
        >>> torch.allclose(ops.fold_patches(ops.extract_patches(image, 5), image.shape), image)
        True
    """
    patches = _checked("patches", patches, "(H * W, C * size * size)", axes=(2,))
    if not isinstance(shape, Sequence) or len(shape) != 3:
        raise ValueError(f"shape must be (C, H, W), got {shape!r}")
    for length in shape:
        check_integer("each length in shape", length)
    channels, height, width = shape
    size = math.isqrt(patches.shape[1] // channels)
    if patches.shape != (height * width, channels * size**2):
        raise ValueError(
            f"patches must have the shape ({height * width}, {channels} * size * size) for an "
            f"image of shape {tuple(shape)}, got {tuple(patches.shape)}"
        )

    numbers = torch.arange(math.prod(shape), device=patches.device).view(*shape)
    pixel_of_entry = extract_patches(numbers, size).flatten()
    entries = patches.flatten().to(resolve_precision(None, patches))
    sums = entries.new_zeros(numbers.numel()).index_add(0, pixel_of_entry, entries)
    counts = torch.zeros_like(sums).index_add_(0, pixel_of_entry, torch.ones_like(entries))
    return (sums / counts).view(*shape).to(_float_type(patches))


@never_compiled
def knn(points: Tensor, k: int, *, search: str = "auto") -> tuple[Tensor, Tensor]:
    """Find the k nearest neighbours of each point, leaving out the point itself.

    Args:
        points: A tensor of shape (n, d).
        k: The number of neighbours, at most n - 1.
        search: "exact" compares all pairs in torch. "faiss" uses FAISS, with an approximate index
            from 20,000 points on, which aims to find 97% of the true neighbours. "auto" takes
            FAISS where it is installed and faster.

    Returns:
        The Euclidean distances in ascending order, and the neighbours' indices. Each is (n, k).

    Examples:
        >>> import torch
        >>> from cure_torch import ops
        >>> distances, indices = ops.knn(torch.tensor([[0.0], [1.0], [4.0]]), 1)
        >>> distances.flatten(), indices.flatten()
        (tensor([1., 1., 3.]), tensor([1, 0, 1]))
    """
    points = _checked("points", points, "(n, d)", axes=(2,)).detach()
    check_integer("k", k)
    check_choice("search", search, SEARCHES)
    if k >= len(points):
        raise ValueError(
            f"k must be at most {len(points) - 1}, because a point is not its own neighbour and "
            f"there are {len(points)} points; got {k}"
        )

    with torch.autocast(points.device.type, enabled=False):
        scaled, scale = centre_and_scale(points, resolve_precision(None, points))
        neighbors = nearest(scaled.contiguous(), k, search)
    return (neighbors.distances.sqrt() * scale).to(_float_type(points)), neighbors.indices


@never_compiled
def weight_matrix(
    distances: Tensor, indices: Tensor, weights: Weights = _DEFAULT_WEIGHTS
) -> Tensor:
    """Return the graph's weight matrix W, with a Gaussian weight on the edge to each neighbour.

    Args:
        distances: The (n, k) Euclidean distances that `knn` returns, in ascending order.
        indices: The (n, k) indices that `knn` returns.
        weights: How distances become weights, and whether W is made symmetric.

    Returns:
        A sparse CSR tensor of shape (n, n).

    Examples:
        >>> import torch
        >>> from cure_torch import Weights, ops
        >>> distances, indices = ops.knn(torch.tensor([[0.0], [1.0], [4.0]]), 1)
        >>> row_sums_of_one = Weights(normalise=True, symmetric=False)
        >>> ops.weight_matrix(distances, indices, row_sums_of_one).to_dense()
        tensor([[0., 1., 0.],
                [1., 0., 0.],
                [0., 1., 0.]])
    """
    distances = _checked("distances", distances, "(n, k)", axes=(2,)).detach()
    indices = _checked("indices", indices, "(n, k)", axes=(2,))
    check_type("weights", weights, Weights)
    _check_neighbors(distances, indices)

    # The weights do not depend on the scale, and scaled distances can be squared without overflow.
    scaled = distances.to(resolve_precision(None, distances))
    scaled = scaled / torch.where(scaled.max() > 0, scaled.max(), 1)
    rows, columns, values, size = coalesce(weighted_edges(indices.long(), scaled**2, weights))
    return csr(rows, columns, values.to(_float_type(distances)), (size, size))


@never_compiled
def laplacian(weight_matrix: Tensor) -> Tensor:
    """Return the graph Laplacian L = diag(W 1) - W.

    Args:
        weight_matrix: The (n, n) weights W, sparse or dense. They need not be symmetric.

    Returns:
        A sparse CSR tensor of shape (n, n), whose rows sum to zero.

    Examples:
        >>> import torch
        >>> from cure_torch import ops
        >>> ops.laplacian(torch.tensor([[0.0, 2.0], [2.0, 0.0]])).to_dense()
        tensor([[ 2., -2.],
                [-2.,  2.]])
    """
    edges = _as_edges("weight_matrix", weight_matrix, resolve_precision(None, weight_matrix))
    result = Laplacian(edges, symmetric=True)  # This only spares it building its transpose.
    values = result.values.to(_float_type(weight_matrix))
    return csr(result.rows, result.columns, values, (edges.size, edges.size))


@never_compiled
def pcg(
    a: Tensor | Callable[[Tensor], Tensor],
    b: Tensor,
    *,
    diagonal: Tensor | None = None,
    start: Tensor | None = None,
    tol: float = 1e-5,
    max_iter: int = 1000,
) -> tuple[Tensor, SolveReport]:
    """Solve A x = b by the preconditioned conjugate gradient method (PCG), all columns at once.

    Each column stops on its own, once |b - A x| <= tol |b|. If one does not get there, the last
    iterate is returned with a `ConvergenceWarning`.

    Args:
        a: A symmetric positive definite (n, n) matrix, sparse or dense, or a function that
            multiplies a tensor of the shape of `b` by it. A semi-definite one, such as a
            Laplacian, works if `b` lies in its range.
        b: The right-hand sides, of shape (n,) or (n, c).
        diagonal: The (n,) diagonal of A, for the Jacobi preconditioner. By default it is taken
            from a matrix, and a function gets no preconditioner.
        start: The first guess, in the shape of `b`. By default it is zero.
        tol: The relative residual to reach.
        max_iter: The largest number of steps.

    Returns:
        The solution x in the shape of `b`, and a `SolveReport` with the steps and the residual.

    Examples:
        >>> import torch
        >>> from cure_torch import ops
        >>> x, report = ops.pcg(torch.tensor([[2.0, 1.0], [1.0, 3.0]]), torch.tensor([4.0, 7.0]))
        >>> x.round(), report.converged
        (tensor([1., 2.]), True)
    """
    b = _checked("b", b, "(n,) or (n, c)", axes=(1, 2)).detach()
    check_number("tol", tol)
    check_integer("max_iter", max_iter)
    source = b.reshape(len(b), -1).to(resolve_precision(None, b)).contiguous()
    first_guess = torch.zeros_like(source)
    if start is not None:
        first_guess.copy_(_shaped("start", start, [b.shape]).reshape(source.shape))

    with torch.no_grad(), torch.autocast(b.device.type, enabled=False):
        system = _System(a, b.shape, source, diagonal)
        every_row = torch.ones_like(source[:, :1], dtype=torch.bool)
        x, report = minimise(
            system, first_guess, every_row, tol=tol, max_iter=max_iter, source=source
        )
    if not math.isfinite(report.residual):
        raise ValueError(
            "a must be finite and positive definite, but the solve gave NaN or infinity"
        )
    warn_if_missed(report)
    return x.view(b.shape).to(_float_type(b)), report


class _System:
    """The `a` of `pcg` in the form that the solver takes: a product and a diagonal."""

    def __init__(
        self,
        a: Tensor | Callable[[Tensor], Tensor],
        shape: torch.Size,
        source: Tensor,
        diagonal: Tensor | None,
    ) -> None:
        self._a, self._shape, size = a, shape, len(source)
        self.diagonal = source.new_ones(size, 1)
        if not callable(a):
            _check_square("a", a)
            if len(a) != size:
                raise ValueError(
                    f"a must have the shape {(size, size)} to fit b, got {tuple(a.shape)}"
                )
            self._a, self.diagonal = _matrix_and_diagonal(a, source.dtype)
        if diagonal is not None:
            self.diagonal = (
                _shaped("diagonal", diagonal, [(size,), (size, 1)]).to(source).reshape(-1, 1)
            )
        if (self.diagonal < 0).any():
            raise ValueError("a must be positive definite, but its diagonal has a negative entry")

    def __call__(self, x: Tensor) -> Tensor:
        if isinstance(self._a, Tensor):
            return matmul(self._a, x) if self._a.layout == torch.strided else product(self._a, x)
        # The solver changes its vectors in place, so the function must not share any with it.
        result = self._a(x.clone().view(self._shape))
        if not isinstance(result, Tensor) or result.shape != self._shape:
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise ValueError(f"a must return a tensor of shape {tuple(self._shape)}, got {found}")
        return torch.empty_like(x).copy_(result.reshape(x.shape))


def _matrix_and_diagonal(matrix: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Return a square matrix as a dense or CSR tensor of this dtype, and its (n, 1) diagonal."""
    if matrix.layout == torch.strided:
        dense = _checked("a", matrix, "(n, n)", axes=(2,)).detach().to(dtype)
        return dense, dense.diagonal()[:, None].contiguous()
    rows, columns, values, size = coalesce(_as_edges("a", matrix, dtype))
    diagonal = values.new_zeros(size).index_add_(0, rows, values * (rows == columns))
    return csr(rows, columns, values, (size, size)), diagonal[:, None]


def _as_edges(name: str, matrix: Tensor, dtype: torch.dtype) -> Edges:
    """Return the entries of a square matrix of any layout."""
    _check_square(name, matrix)
    entries = matrix.detach().to_sparse_coo().coalesce()
    rows, columns = entries.indices().int()
    values = as_tensor(name, entries.values()).to(dtype)
    check_finite(f"the stored entries of {name}", values)
    return Edges(rows, columns, values, len(matrix))


def _check_square(name: str, matrix: Tensor) -> None:
    check_type(name, matrix, Tensor)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not len(matrix):
        raise ValueError(f"{name} must have the shape (n, n), got {tuple(matrix.shape)}")


def _check_neighbors(distances: Tensor, indices: Tensor) -> None:
    if indices.dtype not in (torch.int32, torch.int64):
        raise TypeError(
            f"indices must be int32 or int64, got {indices.dtype}. The distances come first."
        )
    if indices.shape != distances.shape:
        raise ValueError(
            f"distances and indices must have the same shape, got {tuple(distances.shape)} "
            f"and {tuple(indices.shape)}"
        )
    if indices.min() < 0 or indices.max() >= len(indices):
        raise ValueError(
            f"indices must lie from 0 to {len(indices) - 1}, "
            f"got {int(indices.min())} to {int(indices.max())}"
        )
    if distances.min() < 0 or (distances.diff() < 0).any():
        raise ValueError("distances must not be negative, and must ascend along each row")


def _checked(name: str, values: Tensor, form: str, axes: tuple[int, ...]) -> Tensor:
    """Return a dense, finite and non-empty tensor that has one of these numbers of axes."""
    check_type(name, values, Tensor)
    if values.layout != torch.strided:
        raise TypeError(f"{name} must be a dense tensor, got the layout {values.layout}")
    if values.ndim not in axes or not values.numel():
        raise ValueError(
            f"{name} must have the shape {form} and not be empty, got {tuple(values.shape)}"
        )
    values = as_tensor(name, values)
    if values.is_floating_point():
        check_finite(name, values)
    return values


def _shaped(name: str, values: Tensor, shapes: list[tuple[int, ...]]) -> Tensor:
    """Return a finite tensor that has one of these shapes."""
    check_type(name, values, Tensor)
    if values.shape not in shapes:
        raise ValueError(
            f"{name} must have the shape {tuple(shapes[0])}, got {tuple(values.shape)}"
        )
    return _checked(name, values, str(shapes[0]), axes=(values.ndim,)).detach()


def _float_type(values: Tensor) -> torch.dtype:
    return values.dtype if values.is_floating_point() else torch.float32
