import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, *arguments, **constants):
    main = runpy.run_path(EXAMPLES / name)["main"]
    main.__globals__.update(constants)
    return main(*arguments)


@pytest.mark.filterwarnings("ignore")
def test_dsd_trains_in_an_environment_of_gymnasiums(capsys):
    assert -1 < run("dsd_on_gymnasium.py", 256, ENVS=4) < 1
    assert "Latent recovery" in capsys.readouterr().out


def test_stable_baselines_trains_a_policy_that_steers():
    assert 0 < run("steer_with_sb3.py", 256, ENVS=8) < 1
