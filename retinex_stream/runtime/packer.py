"""Copies a call's arguments from Python's objects to words, checking their types on the way.

One compiled function does so for every kernel, guided by a form: a row of words for each object.
It holds the GIL, and reads an array's fields as NumPy's C interface does.
"""

from __future__ import annotations

from collections.abc import Callable
from ctypes import PYFUNCTYPE, c_int64, c_void_p, py_object
from functools import cache
from typing import Any, NamedTuple

from numba import types

from retinex_stream.runtime.compiler import inline
from retinex_stream.runtime.machine_code import machine_code
from retinex_stream.runtime.native import stack_words, words_at
from retinex_stream.runtime.simd import advance, as_doubles

TUPLE, ARRAY, RECORD, INT, FLOAT, BOOL = range(6)
MAX_OBJECTS = 1024


class FormRow(NamedTuple):
    kind: int
    parent: int  # the row of the tuple that holds it; the first row is the outermost tuple
    place: int  # in that tuple
    at: int  # bytes from the start of the words
    python_type: int  # as its `id`
    length: int = 0  # of a tuple, or of an array's shape
    dtype: int = 0  # as its `id`
    itemsize: int = 0


_KIND, _PARENT, _PLACE, _AT, _TYPE, _LENGTH, _DTYPE, _ITEMSIZE = range(len(FormRow._fields))
_ROW = len(FormRow._fields)
_DATA, _NDIM, _SHAPE, _STRIDES, _, _DESCR = (object.__basicsize__ // 8 + i for i in range(6))
_EQUAL, _VIEW_WORDS = 2, 16  # Py_EQ; room for a Py_buffer

_word, _int = types.int64, types.int32
_tuple_size = types.ExternalFunction("PyTuple_Size", _word(_word))
_tuple_item = types.ExternalFunction("PyTuple_GetItem", _word(_word, _word))
_is_instance = types.ExternalFunction("PyObject_IsInstance", _int(_word, _word))
_compare = types.ExternalFunction("PyObject_RichCompareBool", _int(_word, _word, _int))
_is_true = types.ExternalFunction("PyObject_IsTrue", _int(_word))
_as_double = types.ExternalFunction("PyFloat_AsDouble", types.float64(_word))
_to_integer = types.ExternalFunction("PyNumber_Long", _word(_word))
_as_word = types.ExternalFunction("PyLong_AsLongLong", _word(_word))
_let_go = types.ExternalFunction("Py_DecRef", types.void(_word))
_get_view = types.ExternalFunction("PyObject_GetBuffer", _int(_word, _word, _int))
_release_view = types.ExternalFunction("PyBuffer_Release", types.void(_word))
_error = types.ExternalFunction("PyErr_Occurred", _word())


@cache
def packer() -> Callable[[Any, int, tuple[Any, ...], Any], int]:
    """pack(form, its rows, values, words), which is 0 if the values do not fit the form."""

    def build_entry(context: Any, builder: Any, words: Any, call: Any) -> None:
        _, value, kind = call(words)
        builder.ret(context.cast(builder, value, kind, _word))

    address = machine_code(_pack, (_word,) * 4, build_entry, "words").address
    return PYFUNCTYPE(c_int64, c_void_p, c_int64, py_object, c_void_p)(address)


def _pack(form: int, rows: int, values: int, words: int) -> bool:
    objects, view = words_at(stack_words(MAX_OBJECTS)), stack_words(_VIEW_WORDS)
    for index in range(rows):
        row = advance(words_at(form), index * _ROW)
        value = _tuple_item(objects[row[_PARENT]], row[_PLACE]) if index else values
        objects[index], kind, target = value, row[_KIND], words_at(words + row[_AT])
        if kind <= RECORD and _is_instance(value, row[_TYPE]) != 1:
            return False
        if kind == TUPLE:
            if _tuple_size(value) != row[_LENGTH]:
                return False
        elif kind == ARRAY:
            if not _pack_array(words_at(value), row, target):
                return False
        elif kind == RECORD:
            if _get_view(value, view, 0):
                return False
            target[0] = words_at(view)[0]
            _release_view(view)
        elif kind == INT:
            integer = _to_integer(value)
            if not integer:
                return False
            target[0] = _as_word(integer)
            _let_go(integer)
        elif kind == FLOAT:
            as_doubles(target)[0] = _as_double(value)
        else:
            target[0] = _is_true(value)
        if _error():  # ctypes raises it
            return False
    return True


@inline
def _pack_array(fields: Any, row: Any, target: Any) -> bool:
    """Its address, shape and strides. False unless its last axis is dense."""
    axes = row[_LENGTH]
    if fields[_NDIM] & 0xFFFFFFFF != axes or _compare(fields[_DESCR], row[_DTYPE], _EQUAL) != 1:
        return False
    shape, strides, size = words_at(fields[_SHAPE]), words_at(fields[_STRIDES]), 1
    target[0] = fields[_DATA]
    for axis in range(axes):
        target[1 + axis], target[1 + axes + axis] = shape[axis], strides[axis]
        size *= shape[axis]
    return strides[axes - 1] == row[_ITEMSIZE] or shape[axes - 1] == 1 or size == 0
