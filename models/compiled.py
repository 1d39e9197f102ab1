"""The numba decorator that all kernels share, and the array types that they take.

numba's cache notices a change only in the file of the function that is called from Python. After
editing a kernel that another file's kernels call, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.types.misc import unliteral
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Records: TypeAlias = NDArray[Any]
"""An array of a structured dtype."""
Record: TypeAlias = Any
"""One element of `Records`."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

uncached: list[str] = []
"""The kernels for which numba found no folder that it can write to."""


def compiled(function: _Function) -> _Function:
    """Compile `function` on first use, keep the result on disk, and run it without the GIL."""
    kernel = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if not numba.config.DISABLE_JIT:
        # A call from another kernel would compile it anew for each constant among the arguments.
        typed = kernel.get_call_template
        kernel.get_call_template = lambda args, kws: typed(tuple(map(unliteral, args)), kws)
        try:
            kernel.enable_caching()
        except RuntimeError:  # no shared temporary folder instead: the cache is code that we run
            uncached.append(function.__name__)
    return cast(_Function, kernel)
