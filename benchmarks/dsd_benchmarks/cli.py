"""The `dsd-benchmark` command."""

from dsd_recipes.program import Program

main = Program(
    "dsd-benchmark",
    "dsd_benchmarks",
    {
        "speed": "time training and motion import, each figure beside its baseline",
        "downstream": "measure how well skills are reused in the tasks",
    },
)
