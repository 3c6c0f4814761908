"""The `dsd-recipe` command."""

from dsd_recipes.program import Program

main = Program(
    "dsd-recipe",
    "dsd_recipes",
    {
        "play": "watch and steer skills, or play clips, in the browser",
        "pretrain": "learn skills from motion data",
        "discover": "add skills that the data does not have",
        "rollout": "run skills in physics, and save or draw what they do",
        "shot": "play a script of steps, with marks and times, on your own skeleton",
        "track": "play clips in physics, or train the tracker that does",
        "motions": "check, convert and preview motion files",
        "hierarchical": "train a high-level policy that does a task with frozen skills",
        "zero-shot": "do a task by choosing among skills, with no training",
        "evaluate": "measure skills against motion data, by the paper's metrics",
        "export": "write a policy as ONNX",
        "check": "test a physics back end against what dsd expects of it",
    },
)
