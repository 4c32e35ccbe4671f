import hashlib
import os

import numpy as np

from glucast_train.repeatable import repeatable_workers
from support import ROOT, need_module

# Each stands in for another processor, by making a library pick other kernels.
OTHER_PROCESSOR = {
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_CBWR": "AUTO",
    "OPENBLAS_CORETYPE": "Sandybridge",
    "OMP_NUM_THREADS": "2",
}


def arithmetic():
    import torch

    torch.manual_seed(0)
    x = torch.randn(256, 48)
    products = x.T @ x.sigmoid(), x.square().sum(0), np.exp(x.double().numpy()).T @ x.double().numpy()
    return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in products)).hexdigest()


def in_a_worker():
    with repeatable_workers(1) as workers:
        return workers.submit(arithmetic).result()


def test_a_worker_computes_the_same_bits_whatever_kernels_the_machine_would_pick(monkeypatch):
    need_module("torch")
    # The worker imports this module by its name.
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setenv("ATEN_CPU_CAPABILITY", "default")
    here = in_a_worker()
    for name, value in OTHER_PROCESSOR.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    assert in_a_worker() == here
    assert dict(os.environ) == before
