import gc

import pytest

from femgrass.linalg.kernels.jit import target
from femgrass.linalg.kernels.jit.kernel import Kernel

OLDER = {
    "avx2": target.Target("x86-64-v3", "+sse2,+avx,+avx2,+fma"),
    "sse": target.Target("x86-64-v2", "+sse2,+sse4.2"),
}


@pytest.fixture(scope="module", params=["own", "avx2", pytest.param("sse", marks=pytest.mark.slow)])
def processor(request):
    """Kernels are compiled for this processor, and for older ones whose code it can run."""
    chosen = OLDER.get(request.param, target.host())
    if request.param in OLDER and not all(target.host().has(name[1:]) for name in chosen.features.split(",")):
        pytest.skip(f"needs {request.param}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(target, "host", lambda: chosen)
        from femgrass.linalg.kernels import columns, history, rows, sparse  # noqa: F401

        for kernel in (thing for thing in gc.get_objects() if type(thing) is Kernel):
            patch.setattr(kernel, "_compiled", {})
        yield
