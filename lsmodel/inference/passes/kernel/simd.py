"""A vector of doubles or singles as a Numba type.

The kernel states its vectors outright instead of hoping that LLVM finds them. That needs no
``fastmath``, so NaN can mark an unobserved pair, and sums always run in the same order. LLVM maps
the vectors to whatever registers the processor has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)


def _lanes() -> int:
    try:
        return 8 if binding.get_host_cpu_features().get("avx512f") else 4
    except RuntimeError:  # LLVM cannot read the features of every processor
        return 4


LANES = _lanes()

inline = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True)
# Stated outright, since a function otherwise inherits the inlining of its caller.
routine = njit(forceinline=False, error_model="numpy", no_cpython_wrapper=True)


class Lanes(types.Type):
    """A register of doubles or singles, or as many truth values as it holds."""

    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(name=f"lanes({element}, {count})")


vector, singles = Lanes(types.float64, LANES), Lanes(types.float32, 2 * LANES)

_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.float32: ir.FloatType(),
    types.boolean: ir.IntType(1),
}
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


def _in_llvm(kind: Lanes) -> Any:
    return ir.VectorType(_ELEMENTS[kind.element], kind.count)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _in_llvm(kind))


def _numbers(*kinds: Any) -> Lanes:
    """Singles if any of these is a vector of that length, or points to singles. Else doubles."""
    counts = [kind.count for kind in kinds if isinstance(kind, Lanes)]
    pointed = [kind.dtype for kind in kinds if isinstance(kind, types.CPointer)]
    return singles if singles.count in counts or types.float32 in pointed else vector


def _truths(*kinds: Any) -> Lanes:
    return Lanes(types.boolean, _numbers(*kinds).count)


def by_precision(double: Any, single: Any) -> Any:
    """One compiled function from two, chosen by what the first argument holds or points to."""

    def either(*arguments: Any) -> Any:
        raise TypeError("Only compiled code can call this.")

    def choose(*arguments: Any) -> Any:
        chosen = single if _numbers(arguments[0]) == singles else double
        return lambda *arguments: chosen(*arguments)

    overload(either, jit_options={"forceinline": True}, strict=False)(choose)
    return either


def _spread(builder: Any, scalar: Any, kind: Any) -> Any:
    first = builder.insert_element(ir.Constant(kind, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each scalar repeated across the lanes."""
    numbers = _numbers(*signature.args)
    return [
        _spread(builder, context.cast(builder, value, kind, numbers.element), _in_llvm(numbers))
        if isinstance(kind, types.Number)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _define_operator(symbol: Any, result: Callable[..., Lanes], emit: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    def typed(a: Any, b: Any) -> Lanes | None:
        return result(a, b) if {a, b} & {vector, singles} else None

    type_callable(symbol)(lambda _: typed)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *kinds)(lower)


_FUSE = ("contract",)
_define_operator(operator.add, _numbers, lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_define_operator(operator.sub, _numbers, lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_define_operator(operator.mul, _numbers, lambda b, x, y: b.fmul(x, y, flags=_FUSE))
_define_operator(operator.truediv, _numbers, lambda b, x, y: b.fdiv(x, y))
_define_operator(operator.lt, _truths, lambda b, x, y: b.fcmp_ordered("<", x, y))
_define_operator(operator.eq, _truths, lambda b, x, y: b.fcmp_ordered("==", x, y))


def _lanewise(arguments: Any, emit: Callable[..., Any], result: Any = None) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    return (result or _numbers(*arguments))(*arguments), lower


def _bits(builder: Any, x: Any) -> Any:
    width = 64 * LANES // x.type.count
    return builder.bitcast(x, ir.VectorType(ir.IntType(width), x.type.count))


def _constant(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count)


def _fraction_and_bias(x: Any) -> tuple[int, int]:
    """The bits of the fraction, and the exponent's bias."""
    return (52, 1023) if x.type == _DOUBLES else (23, 127)


def _shuffled(builder: Any, x: Any, y: Any, order: Iterable[int]) -> Any:
    places = list(order)
    return builder.shuffle_vector(x, y, ir.VectorType(ir.IntType(32), len(places))(places))


@intrinsic
def lanes_at(_: Any, base: Any) -> Any:
    """The length of a vector of what a pointer points to."""
    return types.int64(base), lambda *_: ir.IntType(64)(_numbers(base).count)


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """A scalar in every lane of doubles."""
    return _lanewise((x,), lambda _, x: x)


@intrinsic
def spread_for(_: Any, base: Any, x: Any) -> Any:
    """A scalar in every lane of what a pointer points to."""
    return _lanewise((base, x), lambda _, __, x: x)


@intrinsic
def where(_: Any, condition: Any, x: Any, y: Any) -> Any:
    """``x`` in the lanes where the condition holds, and ``y`` in the others."""
    return _lanewise((condition, x, y), lambda b, *operands: b.select(*operands))


@intrinsic
def negative_abs(_: Any, x: Any) -> Any:
    """−|x|."""

    def emit(b: Any, x: Any) -> Any:
        return b.bitcast(b.or_(_bits(b, x), _bits(b, _constant(x, -0.0))), x.type)

    return _lanewise((x,), emit)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """√x of doubles."""

    def emit(b: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return b.call(cgutils.get_or_insert_function(b.module, kind, f"llvm.sqrt.v{LANES}f64"), [x])

    return _lanewise((x,), emit)


@intrinsic
def shift_exponent(_: Any, x: Any, power: Any) -> Any:
    """``x`` times 2 to the integer that the low bits of ``power`` hold."""

    def emit(b: Any, x: Any, power: Any) -> Any:
        power = _bits(b, power)
        shifted = b.shl(power, _constant(power, _fraction_and_bias(x)[0]))
        return b.bitcast(b.add(_bits(b, x), shifted), x.type)

    return _lanewise((x, power), emit)


@intrinsic
def binary_exponent(_: Any, x: Any) -> Any:
    """floor(log2(x)) of a positive normal number."""

    def emit(b: Any, x: Any) -> Any:
        bits = _bits(b, x)
        fraction, bias = (_constant(bits, number) for number in _fraction_and_bias(x))
        # By way of 32 bits, from which every processor converts a whole vector at once.
        words = ir.VectorType(ir.IntType(32), x.type.count)
        return b.sitofp(b.trunc(b.sub(b.lshr(bits, fraction), bias), words), x.type)

    return _lanewise((x,), emit)


@intrinsic
def halves(_: Any, x: Any) -> Any:
    """A vector of singles as two of doubles."""
    pair = types.UniTuple(vector, 2)

    def lower(context: Any, b: Any, _: Any, values: Any) -> Any:
        parts = (_shuffled(b, values[0], values[0], range(k, k + LANES)) for k in (0, LANES))
        return context.make_tuple(b, pair, [b.fpext(part, _DOUBLES) for part in parts])

    return pair(x), lower


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def emit(b: Any, x: Any) -> Any:
        while (half := x.type.count // 2) >= 1:
            x = b.fadd(*(_shuffled(b, x, x, range(k, k + half)) for k in (0, half)))
        return b.extract_element(x, ir.IntType(32)(0))

    return _lanewise((x,), emit, x.element)


@intrinsic
def add_totals(_: Any, base: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Add the sums of four vectors' lanes to four numbers in memory."""

    def lower(context: Any, b: Any, _: Any, values: Any) -> Any:
        def folded(x: Any, y: Any, run: int) -> Any:
            """Each run of x plus the next one, then the same of y, and so on along both."""
            count = x.type.count
            starts = [k + side for k in range(0, count, 2 * run) for side in (0, count)]
            order = [start + k for start in starts for k in range(run)]
            return b.fadd(*(_shuffled(b, x, y, (k + on for k in order)) for on in (0, run)))

        x = folded(folded(values[1], values[2], 1), folded(values[3], values[4], 1), 2)
        while (half := x.type.count // 2) >= 4:
            x = b.fadd(*(_shuffled(b, x, x, range(k, k + half)) for k in (0, half)))
        slot = b.bitcast(values[0], x.type.as_pointer())
        b.store(b.fadd(b.load(slot, align=1, typ=x.type), x), slot, align=1)
        return context.get_dummy_value()

    return types.void(base, first, second, third, fourth), lower


def polynomial(coefficients: Any) -> Any:
    """A compiled function for the polynomial with these coefficients, constant term first.

    Estrin's scheme keeps the chain of dependent operations short.
    """

    def emit(b: Any, x: Any) -> Any:
        terms = [_constant(x, float(c)) for c in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            merged = [b.fadd(c, b.fmul(d, x, flags=_FUSE), flags=_FUSE) for c, d in pairs]
            terms, x = merged + terms[2 * len(merged) :], b.fmul(x, x)
        return terms[0]

    return intrinsic(lambda _, x: _lanewise((x,), emit))


@intrinsic
def pointer(_: Any, address: Any, dtype: Any) -> Any:
    """An address as a pointer to elements of a NumPy type."""
    kind = types.CPointer(dtype.instance_type)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(address, dtype), lower


@intrinsic
def pointer_into(_: Any, address: Any, array: Any) -> Any:
    """An address as a pointer to elements of an array's type."""
    kind = types.CPointer(array.dtype)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(address, array), lower


@intrinsic
def pointer_like(_: Any, address: Any, example: Any) -> Any:
    """An address as a pointer to records of the example's type."""
    kind = types.CPointer(example)

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(kind))

    return kind(address, example), lower


@intrinsic
def size_of(_: Any, example: Any) -> Any:
    """The bytes that a record takes in memory."""

    def lower(context: Any, *_: Any) -> Any:
        return ir.IntType(64)(context.get_abi_sizeof(context.get_data_type(example)))

    return types.int64(example), lower


@intrinsic
def advance(_: Any, base: Any, offset: Any) -> Any:
    """A pointer moved on by ``offset`` elements."""
    return base(base, types.int64), lambda _, builder, __, values: builder.gep(
        values[0], values[1:]
    )


def _slot(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset]), kind.as_pointer())


def _loaded(context: Any, builder: Any, base: Any, values: Any, wanted: Lanes) -> Any:
    kind, result = ir.VectorType(context.get_value_type(base.dtype), wanted.count), _in_llvm(wanted)
    loaded = builder.load(_slot(builder, values[0], values[1], kind), align=1, typ=kind)
    if base.dtype == types.uint8:
        return builder.uitofp(loaded, result)
    if kind == result:
        return loaded
    return (builder.fpext if wanted == vector else builder.fptrunc)(loaded, result)


@intrinsic
def load(_: Any, base: Any, offset: Any) -> Any:
    """A vector of doubles or singles from memory."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _loaded(context, builder, base, values, _numbers(base))

    return _numbers(base)(base, types.int64), lower


@intrinsic
def load_for(_: Any, out: Any, base: Any, offset: Any) -> Any:
    """Doubles, singles or bytes from memory, as a vector of what ``out`` points to."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _loaded(context, builder, base, values[1:], _numbers(out))

    return _numbers(out)(out, base, types.int64), lower


@intrinsic
def prefetch(_: Any, base: Any, offset: Any) -> Any:
    """Ask for memory that will be read soon. The address need not be valid."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word, address = ir.IntType(32), builder.gep(values[0], values[1:])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.bitcast(address, cgutils.voidptr_t), word(0), word(2), word(1)]
        )
        return context.get_dummy_value()

    return types.void(base, types.int64), lower


@intrinsic
def store(_: Any, base: Any, offset: Any, x: Any) -> Any:
    """Write the lanes to memory."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base, offset, x = values
        builder.store(x, _slot(builder, base, offset, x.type), align=1)
        return context.get_dummy_value()

    return types.void(base, types.int64, _numbers(base)), lower


@intrinsic
def covered(_: Any, out: Any, keys: Any, i: Any, j: Any, low: Any, width: Any) -> Any:
    """Whether the pairs of node ``i`` with the nodes from ``j`` on are under a storage mask.

    There is an answer for each lane of what ``out`` points to.
    """
    kind = ir.VectorType(ir.IntType(64), _numbers(out).count)

    def lower(_: Any, b: Any, __: Any, values: Any) -> Any:
        keys, i, j, low, width = values[1:]
        own = _spread(b, b.load(cgutils.gep(b, keys, i)), kind)
        product = b.mul(own, b.load(_slot(b, keys, j, kind), align=1, typ=kind))
        shifted = b.sub(product, _spread(b, low, kind))
        return b.icmp_unsigned("<", shifted, _spread(b, width, kind))

    return _truths(out)(out, keys, *[types.int64] * 4), lower
