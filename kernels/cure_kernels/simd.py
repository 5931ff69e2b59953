"""Explicit float32 vectors for Numba, whose auto-vectoriser cannot hold a block in registers.

The operations are plain LLVM, so they compile for any processor. Nothing here checks bounds:
`flat` and `scratch` leave room for a vector to overrun the last element.
"""

import logging
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Ints = NDArray[np.int32]

LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_EIGHT_FLOATS = ir.VectorType(ir.FloatType(), 8)


class _FirstCompile(event.Listener):
    """Numba sends this event only if its cache on disk has no answer."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("cure_kernels")
        if is_ours and not self.has_spoken:
            self.has_spoken = True
            logging.getLogger("cure_kernels").info(
                "Compiling the kernels for this processor. This happens only once."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a serial kernel that releases the GIL, cached on disk if any folder is writable."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def flat(tensor: torch.Tensor, margin: int = 0) -> Floats:
    """Copy a tensor to a flat array, with `margin` zeros before it and more than that after."""
    array = np.empty(tensor.numel() + 2 * margin + LANES, np.float32)
    array[:margin] = array[margin + tensor.numel() :] = 0
    array[margin : margin + tensor.numel()].reshape(tensor.shape)[...] = tensor.numpy()
    return array


@compiled
def scratch(size: int) -> Floats:
    """Zeros that start on a cache line."""
    array = np.zeros(size + 3 * 16, np.float32)
    return array[(-np.int64(array.ctypes.data) % 64) // 4 :]


@compiled
def whole_vectors(size: int) -> int:
    """Round a length up to a multiple of the vector width."""
    return (size + LANES - 1) // LANES * LANES


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(name=f"float32x{lanes}")
        self.lanes = lanes


_vector = _VectorType(LANES)
_eight = _VectorType(8)  # A pixel's features or a patch's row, whatever the processor's width.

_block = types.UniTuple(_eight, 8)  # Eight rows of eight, which live in registers.


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


def _repeat(builder: Any, scalar: Any, vector_type: Any) -> Any:
    first = builder.insert_element(vector_type(ir.Undefined), scalar, ir.IntType(32)(0))
    lane_zero = ir.VectorType(ir.IntType(32), vector_type.count)(None)
    return builder.shuffle_vector(first, first, lane_zero)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, c])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the vector that starts at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return _vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, args)), _FLOATS)

    return _vector(array, types.intp), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, args[0], _FLOATS)

    return _vector(types.float32), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fma(builder, *args)

    return a(a, a, a), emit


@intrinsic
def less(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit i says whether lane i of `a` is less than that of `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_vector, _vector), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return how many bits are set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), emit


@intrinsic
def load_eight(_: Any, array: Any, index: Any) -> Any:
    """Like `load`, with eight lanes on every processor."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _EIGHT_FLOATS.as_pointer()), align=4)

    return _eight(array, types.intp), emit


@intrinsic
def spread_eight(_: Any, array: Any, index: Any) -> Any:
    """Like `spread`, with eight lanes on every processor."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args))
        return _repeat(builder, value, _EIGHT_FLOATS)

    return _eight(array, types.intp), emit


@intrinsic
def splat_eight(_: Any, value: Any) -> Any:
    """Like `splat`, with eight lanes on every processor."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, args[0], _EIGHT_FLOATS)

    return _eight(types.float32), emit


@intrinsic
def add_lanes(_: Any, vector: Any) -> Any:
    """Return the sum of a vector's lanes, always taken in the same order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while (half := sums.type.count // 2) > 0:
            picks = ir.VectorType(ir.IntType(32), half)
            low = builder.shuffle_vector(sums, sums, picks(list(range(half))))
            high = builder.shuffle_vector(sums, sums, picks(list(range(half, 2 * half))))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(vector), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # A read of data, kept near.

    return types.void(array, types.intp), emit


@intrinsic
def zero_block(_: Any) -> Any:
    """Eight rows of zeros."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, _block, [_EIGHT_FLOATS(None)] * 8)

    return _block(), emit


@intrinsic
def add_multiples(_: Any, array: Any, index: Any, vector: Any, block: Any) -> Any:
    """Return the block, with `array[index + i] * vector` added to row i."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, rows = _address(context, builder, signature, args), []
        for i, row in enumerate(cgutils.unpack_tuple(builder, args[3])):
            factor = builder.load(builder.gep(first, [ir.IntType(64)(i)]))
            rows.append(_fma(builder, _repeat(builder, factor, _EIGHT_FLOATS), args[2], row))
        return context.make_tuple(builder, _block, rows)

    return _block(array, types.intp, _eight, _block), emit


@intrinsic
def transpose(_: Any, block: Any) -> Any:
    """Return the block's columns as rows."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, picks = cgutils.unpack_tuple(builder, args[0]), ir.VectorType(ir.IntType(32), 8)
        for size in (1, 2, 4):  # Swap the off-diagonal squares of this size.
            upper = picks([lane + 8 - size if lane & size else lane for lane in range(8)])
            lower = picks([lane + 8 if lane & size else lane + size for lane in range(8)])
            rows = [
                builder.shuffle_vector(
                    rows[i & ~size], rows[i | size], lower if i & size else upper
                )
                for i in range(8)
            ]
        return context.make_tuple(builder, _block, rows)

    return _block(_block), emit


@intrinsic
def store_block(_: Any, array: Any, index: Any, pitch: Any, block: Any) -> Any:
    """Write a block from `array[index]` on, with its rows `pitch` apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        for row in cgutils.unpack_tuple(builder, args[3]):
            builder.store(row, builder.bitcast(address, _EIGHT_FLOATS.as_pointer()), align=4)
            address = builder.gep(address, [args[2]])

    return types.void(array, types.intp, types.intp, _block), emit


def _define_operator(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return a(a, a), emit

    @overload(python_operator)
    def _(a: Any, b: Any) -> Any:
        def run(a: Any, b: Any) -> Any:
            return apply(a, b)

        return run if a == b and isinstance(a, _VectorType) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
