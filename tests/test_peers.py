"""The hand-written CUDA kernel, built for the CPU, gives jaxmc's answers."""

import shutil

import numpy as np
import pytest
from scipy_model import ROOT

import jaxmc


@pytest.mark.skipif(not shutil.which("g++"), reason="needs a C++ compiler")
def test_the_cuda_peer_on_scattered_links_a_grid_and_a_reduction(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.common import scattered_links
    from benchmarks.cuda_peer import BEST, CudaPeer, grid_study

    peer, links, study = CudaPeer(for_a_gpu=False), scattered_links(200), grid_study(5, 4, 40, 30)
    rates = jaxmc.sweep(preset="paper", cases=links).rate
    np.testing.assert_allclose(peer.scattered(peer.prepared(links)), rates, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(peer.on_a_grid(study), jaxmc.sweep(**study).rate, rtol=1e-6, atol=1e-7)
    best = jaxmc.sweep(**study, reduce=BEST).throughput
    assert best.notna().sum() > 10
    np.testing.assert_allclose(peer.on_a_grid(study | {"reduce": BEST}), best, rtol=1e-6)
