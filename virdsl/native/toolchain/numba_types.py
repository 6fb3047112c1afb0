"""Teach numba the arrays, records and functions of `declarations`.

numba's own arrays count references and wrap negative subscripts. These are an address and a shape, so that a model
compiles in seconds and a call costs what it does in C.
"""
# mypy: disable-error-code="untyped-decorator"

from __future__ import annotations

import functools
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.core.imputils import lower_builtin, lower_cast, lower_constant, lower_getattr_generic, lower_setattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import register_model, typeof_impl

from virdsl.native.declarations import Cells, Compiled, Kind, Record
from virdsl.native.kernels import work

WORD = ir.IntType(64)
SCRATCH: dict[str, Any] = {"empty": work.reserve, "zeros": work.reserve_zeros}
CHECK_SUBSCRIPTS = False  # set it to end the process at a subscript that is out of range


class CellsType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, rank: int) -> None:
        self.element, self.rank = element, rank
        super().__init__(f"cells({element}, {rank})")


class RecordType(types.Type):  # type: ignore[misc]
    def __init__(self, record: type[Record]) -> None:
        self.fields = record.slots()[0]
        super().__init__(f"record({record.__name__} at {id(record)})")


class CompiledType(types.Callable, types.Opaque):  # type: ignore[misc]
    def __init__(self, function: Compiled) -> None:
        self.function = function
        super().__init__(f"compiled({function.symbol} at {id(function)})")

    def get_call_type(self, context: Any, given: Any, named: Any) -> Any:
        if self.function.how == "primitive":
            return signature(*primitive_signature(self.function.source.__name__, given), recvr=self)
        wanted, result = self.function.signature
        arguments = [numba_type(kind) for kind in wanted]
        if len(given) == len(wanted) and all(map(context.can_convert, given, arguments)):
            return signature(numba_type(result), *arguments, recvr=self)
        return None

    def get_call_signatures(self) -> Any:
        return (), True

    def get_impl_key(self, sig: Any) -> Any:
        return CompiledType

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == types.int64 else None


@functools.cache
def numba_type(kind: Kind) -> Any:
    if isinstance(kind, Cells):
        return CellsType(numba_type(kind.element), kind.rank)
    if issubclass(kind, Record):
        return RecordType(kind)
    return {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.none}[kind]


def primitive_signature(name: str, given: Any) -> list[Any]:
    """The result's type, and then the arguments'."""
    plain, real, whole = [types.unliteral(each) for each in given], types.float64, types.int64
    match name:
        case "shaped":
            return [CellsType(plain[0].element, len(plain[1])), plain[0], types.UniTuple(whole, len(plain[1]))]
        case "choose":
            return [real, types.boolean, real, real]
        case "empty" | "zeros":
            return [CellsType(real, len(plain[1])), plain[0], types.UniTuple(whole, len(plain[1]))]
    return [real if name in ("call_float", "from_bits") else whole, *plain]


typeof_impl.register(Compiled)(lambda function, _: CompiledType(function))
register_model(CompiledType)(models.OpaqueModel)
lower_constant(CompiledType)(lambda context, *_: context.get_dummy_value())
register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, WORD.as_pointer()))


@register_model(CellsType)
def _cells_model(manager: Any, kind: CellsType) -> Any:
    first = manager[kind.element].get_value_type().as_pointer()
    return models.PrimitiveModel(manager, kind, ir.LiteralStructType([first, *[WORD] * kind.rank]))


def declared(context: Any, module: Any, function: Compiled) -> Any:
    """The function as this module knows it, by its symbol."""
    *arguments, result = (
        context.get_value_type(numba_type(kind)) for kind in (*function.signature[0], function.signature[1])
    )
    return cgutils.get_or_insert_function(module, ir.FunctionType(result, arguments), function.symbol)


@lower_cast(CompiledType, types.int64)
def _function_address(context: Any, builder: Any, kind: CompiledType, *_: Any) -> Any:
    return builder.ptrtoint(declared(context, builder.module, kind.function), WORD)


@lower_builtin(CompiledType, CompiledType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    function, arguments = sig.args[0].function, values[1:]
    if function.how != "primitive":
        return builder.call(declared(context, builder.module, function), arguments)
    first, result = arguments[0], context.get_value_type(sig.return_type)
    match function.source.__name__:
        case "shaped":
            return _cells(builder, builder.extract_value(first, 0), cgutils.unpack_tuple(builder, arguments[1]))
        case "address":
            return builder.ptrtoint(builder.extract_value(first, 0), WORD)
        case "pointer_to":
            number = builder.trunc(first, ir.IntType(32)) if first.type == WORD else first
            return builder.ptrtoint(cgutils.alloca_once_value(builder, number), WORD)
        case "call_float" | "call_int":
            target = ir.FunctionType(result, [each.type for each in arguments[1:]])
            return builder.call(builder.inttoptr(first, target.as_pointer()), arguments[1:])
        case "choose":
            return builder.select(*arguments)
        case "empty" | "zeros" as name:
            shape, reserve = (
                cgutils.unpack_tuple(builder, arguments[1]),
                declared(context, builder.module, SCRATCH[name]),
            )
            return _cells(
                builder, builder.extract_value(builder.call(reserve, [first, _size(builder, shape)]), 0), shape
            )
    return builder.bitcast(first, result)


def _cells(builder: Any, first: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [first, *shape])


def _shape(builder: Any, cells: Any) -> list[Any]:
    return [builder.extract_value(cells, place) for place in range(1, len(cells.type.elements))]


def _size(builder: Any, shape: list[Any]) -> Any:
    return functools.reduce(lambda a, b: builder.mul(a, b, flags=["nsw"]), shape, WORD(1))


def _tagged(builder: Any, access: Any, what: str) -> Any:
    """Tell LLVM that memory of different kinds never overlaps, so that it can move loads out of loops."""
    add = builder.module.add_metadata
    kind = add([what, add(["virdsl"]), WORD(0)])
    access.set_metadata("tbaa", add([kind, kind, WORD(0)]))
    return access


@infer_getattr
class _CellsAttributes(AttributeTemplate):  # type: ignore[misc]
    key = CellsType

    def generic_resolve(self, cells: CellsType, name: str) -> Any:
        shape = types.UniTuple(types.int64, cells.rank)
        return {"shape": shape, "size": types.int64, "flat": CellsType(cells.element, 1)}.get(name)


@lower_getattr_generic(CellsType)
def _cells_attribute(context: Any, builder: Any, kind: CellsType, cells: Any, name: str) -> Any:
    shape = _shape(builder, cells)
    if name == "shape":
        return cgutils.pack_array(builder, shape)
    size = _size(builder, shape)
    return size if name == "size" else _cells(builder, builder.extract_value(cells, 0), [size])


@infer_global(len)
class _Length(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, named: Any) -> Any:
        return signature(types.int64, *given) if isinstance(given[0], CellsType) else None


lower_builtin(len, CellsType)(lambda context, builder, sig, values: builder.extract_value(values[0], 1))


def _subscript(given: Any) -> tuple[Any, Any] | None:
    """The type of a subscript, and that of what it picks: a cell, or a shorter array."""
    cells, index = given[:2]
    if not isinstance(cells, CellsType):
        return None
    if isinstance(index, types.SliceType):
        return index, cells
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if len(parts) > cells.rank or not all(isinstance(part, types.Integer) for part in parts):
        return None
    picked = cells.element if len(parts) == cells.rank else CellsType(cells.element, cells.rank - len(parts))
    return (types.UniTuple(types.int64, len(parts)) if isinstance(index, types.BaseTuple) else types.int64), picked


@infer_global(operator.getitem)
class _Read(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, named: Any) -> Any:
        return (found := _subscript(given)) and signature(found[1], given[0], found[0])


@infer_global(operator.setitem)
class _Write(AbstractTemplate):  # type: ignore[misc]
    def generic(self, given: Any, named: Any) -> Any:
        return (found := _subscript(given)) and signature(types.none, given[0], *found)


def _require(builder: Any, holds: Any) -> None:
    with builder.if_then(builder.not_(holds)):
        builder.call(builder.module.declare_intrinsic("llvm.trap", (), ir.FunctionType(ir.VoidType(), ())), ())


def _place(builder: Any, cells: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address of the first cell that a subscript picks, and the axes that it leaves."""
    shape, offset = _shape(builder, cells), WORD(0)
    positions = [index] if index.type == WORD else cgutils.unpack_tuple(builder, index)
    for length, position in zip(shape, positions, strict=False):
        if CHECK_SUBSCRIPTS:
            _require(builder, builder.icmp_unsigned("<", position, length))
        offset = builder.add(builder.mul(offset, length, flags=["nsw"]), position, flags=["nsw"])
    left = shape[len(positions) :]
    return builder.gep(builder.extract_value(cells, 0), [_size(builder, [offset, *left])], inbounds=True), left


@lower_builtin(operator.getitem, CellsType, types.Any)
def _read(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    cells, index = values
    if isinstance(sig.args[1], types.SliceType):
        span, (length, *left) = context.make_helper(builder, sig.args[1], index), _shape(builder, cells)
        stop = builder.select(builder.icmp_signed("<", span.stop, length), span.stop, length)
        first = builder.gep(builder.extract_value(cells, 0), [_size(builder, [span.start, *left])], inbounds=True)
        return _cells(builder, first, [builder.sub(stop, span.start), *left])
    first, left = _place(builder, cells, index)
    return _cells(builder, first, left) if left else _tagged(builder, builder.load(first), f"cell {sig.return_type}")


@lower_builtin(operator.setitem, CellsType, types.Any, types.Any)
def _write(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    _tagged(builder, builder.store(values[2], _place(builder, *values[:2])[0]), f"cell {sig.args[2]}")
    return context.get_dummy_value()


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return numba_type(record.fields[name][0]) if name in record.fields else None


def _field(context: Any, builder: Any, record: RecordType, table: Any, name: str) -> tuple[Any, str]:
    kind, place = record.fields[name]
    word = builder.gep(table, [WORD(place)], inbounds=True)
    return builder.bitcast(word, context.get_value_type(numba_type(kind)).as_pointer()), f"{record}.{name}"


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, record: RecordType, table: Any, name: str) -> Any:
    word, tag = _field(context, builder, record, table, name)
    if not isinstance(kind := record.fields[name][0], Cells):
        return _tagged(builder, builder.load(word), tag)
    words = (cgutils.gep_inbounds(builder, word, 0, place) for place in range(1 + kind.rank))
    return cgutils.make_anonymous_struct(builder, [_tagged(builder, builder.load(each), tag) for each in words])


@lower_setattr_generic(RecordType)
def _write_field(context: Any, builder: Any, sig: Any, values: Any, name: str) -> None:
    word, tag = _field(context, builder, sig.args[0], values[0], name)
    value = context.cast(builder, values[1], sig.args[1], numba_type(sig.args[0].fields[name][0]))
    _tagged(builder, builder.store(value, word), tag)
