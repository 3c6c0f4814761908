"""The `dsd-benchmark` command."""

from dsd_recipes.program import Program

main = Program(
    "dsd-benchmark",
    "dsd_benchmarks",
    {
        "speed": "time training and motion import, each figure beside its baseline",
        "gpu": "check the simulator and each learner on a GPU against the CPU, and time them",
        "skills": "pretrain methods × seeds × data sets, and measure their quality and diversity",
        "ablations": "do the same for DSD without each of its parts",
        "downstream": "measure how well skills are reused in the tasks",
        "discovery": "compare ways of choosing new skills, and discovery without each of its parts",
        "shots": "direct random shots, and ask for skills in words",
        "terrain": "count the episodes that stay up and keep their pace on slopes, stairs and bumps",
        "robot": "run exported robot policies, ours and those of others, in the scene of the maker",
        "tables": "make the tables and figures again from result files",
    },
)
