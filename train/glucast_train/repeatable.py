"""Worker processes whose arithmetic is the same on x86-64 processors with AVX2 and the same C library.

numpy, OpenBLAS, torch and MKL each pick their kernels by the processor, and so add up in different orders.
Training a net magnifies a difference in the last bit, until one seed gives models as unlike as two seeds do.
Each library reads its choice from the environment as it loads, which takes a new process.
"""

import multiprocessing
import os
import platform
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_X86_KERNELS = {
    "ATEN_CPU_CAPABILITY": "default",
    # The only one of MKL's modes that holds on both AMD and Intel.
    "MKL_CBWR": "COMPATIBLE",
    "OPENBLAS_CORETYPE": "Nehalem",
}


@contextmanager
def repeatable_workers(count: int) -> Iterator[ProcessPoolExecutor]:
    kernels = _X86_KERNELS if platform.machine().lower() in ("x86_64", "amd64") else {}
    # Those "not found" include any that were switched off for this process.
    simd = np.show_config("dicts")["SIMD Extensions"]
    optional = [*simd.get("found", []), *simd.get("not found", [])]
    before = dict(os.environ)
    os.environ.update(_ONE_THREAD | kernels, NPY_DISABLE_CPU_FEATURES=" ".join(optional))
    try:
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as workers:
            yield workers
    finally:
        os.environ.clear()
        os.environ.update(before)
