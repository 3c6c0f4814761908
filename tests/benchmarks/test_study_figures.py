import pytest
from matplotlib.colors import to_hex

from dsd_benchmarks.study_figures import figures


@pytest.mark.parametrize("tasks", [1, 3, 7])
def test_twelve_methods_are_told_apart_by_a_legend_that_fits(tasks):
    run = {"pool_fitness": {"tasks": {f"task{i}": {"sizes": [4, 16], "fitness": [0.1, 0.2]} for i in range(tasks)}}}
    figure = dict(figures({f"conditional_{i:03}": [run] for i in range(12)}))["pool-size"]
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert len({(to_hex(line.get_color()), line.get_linestyle()) for line in legend.get_lines()}) == 12
