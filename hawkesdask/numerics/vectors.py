"""Short vectors that compiled loops keep in registers.

numba vectorises a loop along its own index, but never a few values that are carried from one turn
to the next. These are LLVM's portable vectors, which it splits to fit whatever processor it finds.
They take ``+ *`` if of floats and ``- & | ^ << >>`` if of words, with a vector or a number on the
right. Places count elements of a C-contiguous array from its start, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

#: A vector of uint64 is one cache line.
WORD_LANES = 8
#: So is one of uint32.
HALF_WORD_LANES = 16
#: A vector of float64 holds the usual target's 13 sources, in a quarter of AVX2's registers.
FLOAT_LANES = 16

# A loop calls an intrinsic without its first argument, which type checkers cannot follow.
intrinsic: Any = extending.intrinsic

_LANES = {types.uint64: WORD_LANES, types.uint32: HALF_WORD_LANES, types.float64: FLOAT_LANES}


class VectorType(types.Type):
    """numba's type of a vector of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, _LANES[kind.dtype]))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """The address of a `kind` in the first argument that begins at the second."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    place = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [place]), context.get_value_type(kind).as_pointer())


def _load(_: Any, array: Any, place: Any) -> Any:
    if array.layout != "C":
        return None
    kind = VectorType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _pointer(context, builder, signature, arguments, kind), align=array.dtype.bitwidth // 8
        )

    return kind(array, place), generate


def _store(_: Any, array: Any, place: Any, vector: Any) -> Any:
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, vector)
        builder.store(arguments[2], pointer, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, place, vector), generate


def _prefetch(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, types.uint8)
        # To read, to be kept in every cache, and as data.
        options = [ir.Constant(ir.IntType(32), option) for option in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in (pointer, *options)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, *options])
        return context.get_dummy_value()

    return types.none(array, place), generate


#: ``prefetch(array, place)`` starts to fetch a cache line, and is harmless beyond the array.
prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)
#: ``load(array, place)`` is the vector that begins there.
load: Callable[[Any, Any], Any] = intrinsic(_load)
#: ``store(array, place, vector)`` writes it.
store: Callable[[Any, Any, Any], None] = intrinsic(_store)


def _in_every_lane(builder: Any, number: Any, vector_type: Any) -> Any:
    blank = ir.Constant(vector_type, ir.Undefined)
    first = builder.insert_element(blank, number, ir.Constant(ir.IntType(32), 0))
    lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), vector_type.count), None)
    return builder.shuffle_vector(first, blank, lane_zero)


def _define(symbol: Callable[[Any, Any], Any], instruction: str, **options: Any) -> None:
    """Make a Python operator on vectors mean an LLVM instruction."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector, other = arguments
            if not isinstance(right, VectorType):
                number = context.cast(builder, other, right, left.dtype)
                other = _in_every_lane(builder, number, vector.type)
            return getattr(builder, instruction)(vector, other, **options)

        return left(left, right), generate

    @overload(symbol, jit_options={"forceinline": True})
    def on_vectors(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, VectorType) else None


_define(operator.add, "fadd", flags=("contract",))
_define(operator.mul, "fmul", flags=("contract",))
_define(operator.sub, "sub")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")
