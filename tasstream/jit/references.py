"""Passing a large NamedTuple to a kernel by reference.

numba unpacks every array of an argument at every call, and copies them all again for each kernel
that it hands them to. For the solver's hundred arrays that costs more than many a kernel's work.
Here their addresses and shapes are written once to a table of 64-bit words. A kernel is given the
table's address, and reads only the fields that it names.
"""

import struct
from collections.abc import Iterator
from itertools import count
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Fields = TypeVar("Fields", bound=tuple[Any, ...])
_WORD = ir.IntType(64)


def by_reference(fields: Fields) -> Fields:
    """A stand-in with the same attributes, in Python and in kernels. It cannot be unpacked.

    The fields may be numbers, contiguous arrays, such stand-ins, and tuples of all those.
    """
    return cast(Fields, _Reference(fields))


class _Reference:
    _fields: Any  # which keeps the arrays alive
    _address: int

    def __init__(self, fields: Any) -> None:
        table = np.array(list(_words(fields)), np.int64)
        own = {"_fields": fields, "_table": table, "_address": table.ctypes.data}
        vars(self).update(
            fields._asdict(), **own, _numba_type_=_ReferenceType(numba.typeof(fields))
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{name} cannot be replaced, since kernels know its address")

    def __reduce__(self) -> Any:
        """A copy has arrays of its own, and so needs a table of its own."""
        return _Reference, (self._fields,)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for member in value:
            yield from _words(member)
    elif isinstance(value, _Reference):
        yield value._address
    elif isinstance(value, np.ndarray) and value.flags.c_contiguous:
        yield from (value.ctypes.data, *value.shape)
    elif isinstance(value, float):
        yield from struct.unpack("q", struct.pack("d", value))
    elif isinstance(value, int | np.integer | np.bool_):
        yield int(value)
    else:
        raise TypeError(f"a kernel cannot take {value!r:.60} by reference")


class _ReferenceType(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_ReferenceType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ReferenceType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())  # type: ignore[no-untyped-call]


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, name: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)


def _unbox(_kind: _ReferenceType, reference: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(reference, "_address")
    address = c.builder.bitcast(c.pyapi.long_as_voidptr(number), _WORD.as_pointer())
    c.pyapi.decref(number)
    return NativeValue(address, is_error=c.pyapi.c_api_error())


def _get_field(context: Any, builder: Any, kind: _ReferenceType, table: Any, name: str) -> Any:
    def load(index: int) -> Any:
        word = builder.load(builder.gep(table, [_WORD(index)]))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    position = kind.target.fields.index(name)
    words = map(load, count(sum(map(_word_count, kind.target.types[:position]))))
    return _assemble(context, builder, kind.target.types[position], words)


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _word_count(kind: Any) -> int:
    if _is_tuple(kind):
        return sum(map(_word_count, kind))
    return 1 + kind.ndim if isinstance(kind, types.Array) else 1


def _assemble(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The instructions that undo `_words`."""
    if _is_tuple(kind):
        members = [_assemble(context, builder, member, words) for member in kind]
        return context.make_tuple(builder, kind, members)
    if isinstance(kind, _ReferenceType):
        return builder.inttoptr(next(words), _WORD.as_pointer())
    if isinstance(kind, types.Float):
        return builder.bitcast(next(words), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


unbox(_ReferenceType)(_unbox)
lower_getattr_generic(_ReferenceType)(_get_field)
