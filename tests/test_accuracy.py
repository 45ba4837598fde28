"""Guards what docs/accuracy.md reports of the real data."""

import pytest

from accuracy import MIXTURES, Data, peer_calls, score
from conftest import require_tools


@pytest.fixture(scope="module")
def real(data):
    return Data(data)


def test_hivmix_beats_the_best_peer_though_it_misses_its_target(real):
    assert real.score("hivmix", controls=["control"]).errors <= 19


def test_phix(real):
    true, calls = real.phix()
    assert true == 4 and calls <= 15
    assert real.phix_planted(runs=2) >= 0.87
    assert len(real.calls("phix", "run1", ["run2"])) <= 1


def test_mtdna(real):
    true, others = real.mtdna()
    assert true >= 24 and others <= 20


@pytest.mark.parametrize(("controls", "most"), [(["pure1", "pure2"], 15), ([], 17)])
def test_nanopore(real, controls, most):
    assert real.score("nanopore", MIXTURES, controls).errors <= most


@pytest.mark.parametrize("controls", [[], ["wildtype1", "wildtype2"]])
def test_ctdna(real, controls):
    assert real.ctdna(controls)[:2] == (5, 0)


def test_the_scoring_gives_ivar_its_known_score(real):
    require_tools("samtools", "ivar")
    calls = peer_calls("iVar", real.folder("ctdna"), "mixture")
    assert score([(calls, real.truth("ctdna", "mixture"))]) == (4, 0, 2)
