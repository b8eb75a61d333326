"""Named numbers that a kernel takes as one argument."""

from __future__ import annotations

import ctypes
import inspect
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

_FIELD_TYPES = {"float": ctypes.c_float, "int": ctypes.c_int64, "bool": ctypes.c_bool}

if TYPE_CHECKING:  # to a type checker, a Structure has every attribute
    from builtins import object as _Structure
    from builtins import type as _StructureType
else:
    _Structure, _StructureType = ctypes.Structure, type(ctypes.Structure)


class _RecordType(_StructureType):
    def __init__(cls, *arguments: Any) -> None:
        super().__init__(*arguments)
        if any(isinstance(base, _RecordType) for base in cls.__bases__):
            kinds = {
                n: str(getattr(k, "__name__", k)) for n, k in inspect.get_annotations(cls).items()
            }
            cls._defaults = {name: vars(cls)[name] for name in kinds if name in vars(cls)}
            cls._names = frozenset(kinds)
            cls._fields_ = [(name, _FIELD_TYPES[kind]) for name, kind in kinds.items()]


@dataclass_transform(kw_only_default=True, eq_default=False)
class Record(_Structure, metaclass=_RecordType):
    """Declared as a dataclass is, with fields of `float` (32 bits), `int` and `bool`.

    Python and kernels read and write the same memory, both as attributes. So a record that a
    `Routine` was given carries each run's settings, or a kernel's findings.
    """

    _names: ClassVar[frozenset[str]]
    _defaults: ClassVar[dict[str, Any]]

    def __init__(self, **values: Any) -> None:
        values = self._defaults | values
        if missing := self._names - values.keys():
            raise TypeError(f"{type(self).__name__} lacks {', '.join(sorted(missing))}")
        self.set(**values)

    @classmethod
    def blank(cls) -> Self:
        """All zeros."""
        return cls.__new__(cls)

    def set(self, **values: Any) -> None:
        if not self._names.issuperset(values):
            unknown = ", ".join(sorted(values.keys() - self._names))
            raise TypeError(f"{type(self).__name__} has no {unknown}")
        _Structure.__init__(self, **values)
