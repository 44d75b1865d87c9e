"""femgrass: eigenpairs and ground states by preconditioned descent on the Grassmann manifold.

The names in `__all__` are the public interface, and stay working in later releases. Submodules are private.
The names are imported on first use, so that the command answers to Ctrl-C while NumPy and SciPy load.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from femgrass.public import *  # noqa: F403

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("femgrass")
        if name not in globals() and (name == "__all__" or not name.startswith("_")):
            public = import_module("femgrass.public")
            globals().update({known: getattr(public, known) for known in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'femgrass' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
