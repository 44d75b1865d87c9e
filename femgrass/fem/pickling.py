"""Pickle an equation's arguments, as process pools need: lambdas, closures and scikit-fem's forms too."""

import io
import zlib
from typing import Any

import cloudpickle
import skfem


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is skfem.CellBasis:  # Its tables are far larger than what they are made from.
            return skfem.CellBasis, (obj.mesh, obj.elem, obj.mapping, None, obj.tind, (obj.X, obj.W), obj.dofs)
        if isinstance(obj, skfem.DiscreteField):  # As a plain array it would lose its derivatives.
            return skfem.DiscreteField, obj.astuple
        if isinstance(obj, skfem.assembly.DofsView):  # It recurses for ever while it is being loaded.
            return obj.flatten().__reduce__()
        return super().reducer_override(obj)


def dumps(content: Any) -> bytes:
    """Bytes for `pickle.loads`."""
    _Pickler(file := io.BytesIO()).dump(content)
    return file.getvalue()


def fingerprint(content: Any) -> int | None:
    """A number that changes with the content, also with the variables that its functions read; None if it has none."""
    try:
        return zlib.crc32(dumps(content))
    except Exception:  # Whatever a user's object raises when it is pickled.
        return None
