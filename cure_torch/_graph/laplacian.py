"""The graph Laplacian L = diag(W 1) - W as a torch sparse CSR tensor.

Torch can multiply a CSR tensor but do little else with it, so the algebra is on plain arrays.
"""

import threading
import warnings
from functools import cached_property, partial

import torch
from torch import Tensor

from cure_torch._graph.weights import Edges

_QUICK_STEPS = 4

_notices_spent = threading.Event()


class Laplacian:
    """The Laplacian L of the weights in `edges`, and its transpose."""

    def __init__(self, edges: Edges, *, symmetric: bool) -> None:
        self.size, self.symmetric = edges.size, symmetric
        values = edges.values.detach() * (edges.rows != edges.columns)
        self.degrees = values.new_zeros(self.size).index_add_(0, edges.rows, values)

        every = torch.arange(self.size, device=values.device)
        rows, columns = torch.cat([edges.rows, every]), torch.cat([edges.columns, every])
        entries = Edges(rows, columns, torch.cat([-values, self.degrees]), self.size)
        self.rows, self.columns, self.values, _ = coalesce(entries)
        self.matrix = csr(self.rows, self.columns, self.values, (self.size, self.size))
        self._transpose = self.matrix
        if not symmetric:
            rows, order = _sort(self.columns.long(), self.size.bit_length())
            moved = self.rows.index_select(0, order), self.values.index_select(0, order)
            self._transpose = csr(rows.int(), *moved, self.matrix.shape)

    def __call__(self, u: Tensor) -> Tensor:
        """Return L u."""
        return product(self.matrix, u)

    def transposed(self, u: Tensor) -> Tensor:
        """Return L^T u."""
        return product(self._transpose, u)

    def squares_transposed(self, d: Tensor) -> Tensor:
        """Return the diagonal of L^T diag(d) L, which is (L * L)^T d."""
        matrix = self._transpose
        starts, columns = matrix.crow_indices(), matrix.col_indices()
        return product(_assemble(starts, columns, matrix.values() ** 2, matrix.shape), d)

    def walk(self, u: Tensor) -> Tensor:
        """Replace each value by the weighted mean of its neighbours'."""
        return u - self(u) / torch.where(self.degrees > 0, self.degrees, 1)[:, None]

    def edges(self) -> Edges:
        """Return the non-zero entries of W, sorted by row."""
        real = self.values < 0
        return Edges(self.rows[real], self.columns[real], -self.values[real], self.size)

    def reached(self, known: Tensor) -> Tensor:
        """Return which points have a path to a known one."""
        near = known
        for _ in range(_QUICK_STEPS):  # With many known points this settles it, and costs far less.
            near = near | (self(near.to(self.values.dtype)[:, None])[:, 0] < 0)
        if near.all():
            return near
        known_in_component = torch.zeros_like(known, dtype=torch.int32)
        known_in_component.index_add_(0, self._components, known.int())
        return known_in_component[self._components] > 0

    @cached_property
    def _components(self) -> Tensor:
        """The lowest index in each point's component. Merging trees takes O(log n) passes."""
        a, b, _, _ = self.edges()
        root = torch.arange(self.size, device=a.device, dtype=torch.int32)
        while len(a):
            root.scatter_reduce_(0, torch.maximum(a, b).long(), torch.minimum(a, b), "amin")
            for _ in range(self.size.bit_length()):
                root = root.index_select(0, root)
            a, b = root.index_select(0, a), root.index_select(0, b)
            apart = (a != b).nonzero()[:, 0]
            a, b = a[apart], b[apart]
        return root


def coalesce(edges: Edges) -> Edges:
    """Sort the entries by row and column, and add up repeated ones. Int64 rows are overwritten."""
    bits = edges.size.bit_length()
    keys = edges.rows.long().bitwise_left_shift_(bits).bitwise_or_(edges.columns)
    keys, order = _sort(keys, 2 * bits)
    keys, slots = keys.unique_consecutive(return_inverse=True)
    values = edges.values.new_zeros(len(keys))
    values.index_add_(0, slots, edges.values.index_select(0, order))
    return Edges((keys >> bits).int(), _low_bits(keys, bits).int(), values, edges.size)


def _sort(keys: Tensor, bits: int) -> tuple[Tensor, Tensor]:
    """Sort int64 keys of the given bit length stably, and return them and their order.

    The keys may be overwritten.
    """
    shift = len(keys).bit_length()
    if keys.device.type != "cpu" or bits + shift > 63:
        return keys.sort(stable=True)
    # NumPy's vectorised sort is several times faster than torch's, but carries no indices.
    # So each key holds its own index in its low bits.
    keys.bitwise_left_shift_(shift)
    keys.bitwise_or_(torch.arange(len(keys), device="cpu"))
    keys.numpy().sort()
    return keys >> shift, _low_bits(keys, shift)


def _low_bits(keys: Tensor, count: int) -> Tensor:
    return keys & (2**count - 1)


def csr(rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return a CSR tensor from distinct int32 entries, sorted by row and then by column."""
    every = torch.arange(shape[0] + 1, device=rows.device, dtype=torch.int32)
    return _assemble(torch.searchsorted(rows, every, out_int32=True), columns, values, shape)


def product(matrix: Tensor, u: Tensor) -> Tensor:
    """Return `matrix @ u` for u of shape (n, c), outside autocast, which CSR does not support."""
    with torch.autocast(u.device.type, enabled=False):
        if u.shape[1] == 1:
            return torch.mv(matrix, u[:, 0].contiguous())[:, None]
        return matrix @ u.contiguous()


def _assemble(starts: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, ...]) -> Tensor:
    make = partial(torch.sparse_csr_tensor, device=values.device, check_invariants=False)
    if _notices_spent.is_set():
        return make(starts, columns, values, shape)
    # Torch announces once that CSR is in beta. Filters are global, so we touch them only once.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sparse")
        matrix = make(starts, columns, values, shape)
    _notices_spent.set()
    return matrix
