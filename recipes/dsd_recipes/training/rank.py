"""A further process of a run. The first one starts it, and gives it the settings on standard input."""

import json
import sys
import warnings
from importlib import import_module

from dsd import InputError
from dsd_recipes.arguments import Config


def main() -> None:
    job = json.load(sys.stdin)
    from dsd_recipes.training.processes import SharedError

    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    try:
        import_module(f"dsd_recipes.commands.{job.pop('command').replace('-', '_')}").run(Config(**job))
    except SharedError:
        pass  # the first process says it
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
