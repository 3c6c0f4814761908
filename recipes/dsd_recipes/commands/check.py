"""`dsd-recipe check`: run the conformance suite on a physics back end."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from dsd import InputError
from dsd.sim.conformance import check_simulator
from dsd_recipes.arguments import Config
from dsd_recipes.runtime import find_device, make_simulator, run_with


def run(config: Config) -> None:
    run_with(_check, config)


def _check(sim: Mapping[str, Any], device: str) -> None:
    failed = []
    for name, failure in check_simulator(partial(make_simulator, sim, device=find_device(device))):
        print(f"FAILED  {name}: {failure}" if failure else f"ok      {name}", flush=True)
        failed.append(bool(failure))
    if any(failed):
        raise InputError(f"{sim['_target_']} failed {sum(failed)} of {len(failed)} checks. Do not train on it yet.")
    print(f"{sim['_target_']} passed all {len(failed)} checks on {device}.")
