"""The `dsd-recipe` command."""

from dsd_recipes.program import Program

main = Program(
    "dsd-recipe",
    "dsd_recipes",
    {
        "pretrain": "learn skills from motion data",
        "rollout": "run skills in physics, and save or draw what they do",
        "motions": "check, convert and preview motion files",
        "hierarchical": "train a high-level policy that does a task with frozen skills",
        "zero-shot": "do a task by choosing among skills, with no training",
        "check": "test a physics back end against what dsd expects of it",
    },
)
