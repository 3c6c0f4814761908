import math

import pytest

from dsd import InputError
from dsd.motion.loading import import_motions
from dsd.motion.overrides import Overrides
from dsd_benchmarks import imports


def test_the_benchmark_counts_the_minutes_that_it_imported(monkeypatch):
    monkeypatch.setattr(imports, "_GENERATED_SECONDS", 6)
    figures = imports.measure(None, minutes=(0.1, 0.3))
    assert (figures["small_minutes"], figures["large_minutes"]) == pytest.approx((0.1, 0.3))
    assert figures["time_growth"] == pytest.approx(figures["large_seconds"] / figures["small_seconds"] / 3)
    assert 0 < figures["import_times_real_time"] < math.inf


def test_the_generated_file_is_retargeted_and_not_copied(tmp_path, humanoid):
    (imported,) = import_motions(imports._generate(tmp_path / "march.bvh"), humanoid, Overrides())
    assert imported.guesses.scale == pytest.approx(0.8314 / (0.4215 + 0.45), rel=1e-3)


def test_it_needs_a_bvh_file(tmp_path):
    for name in "starter", str(tmp_path / "absent.bvh"):
        with pytest.raises(InputError, match="one BVH file"):
            imports.measure(name)
