"""What `pretrain` needs for `method=dsd_tracked`: where it starts from, and for how long it trains."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

from dsd import InputError, SkillModel
from dsd.settings import call, checked
from dsd.skills.takes import as_played
from dsd.skills.tracked import TrackedPolicy
from dsd.skills.tracker import shipped_get_ups
from dsd_recipes.arguments import Config, printable
from dsd_recipes.trackers import TrackingSettings, require_fit, resumed_tracker

NEW_TRACKER_SAMPLES = 3_000_000


def settled(config: Config) -> Config:
    """Return a new run's settings with what was left open decided: its character, its motions and its budget."""
    values, typed = dict(config.values), set(config.typed)
    if values.get("resume") is not None:
        return config
    if values.get("training") is None:
        if values.get("init") is not None:
            raise InputError("init: only method=dsd_tracked adds to a model. Carry any other on with resume=.")
        return config
    if values["init"] is not None:
        values |= {key: None for key in ("motions", "tracker") if key not in typed}
    if values["init"] is not None or ("tracker" in typed and values["tracker"] is not None):
        return replace(config, values=values | {"character": values["character"] if "character" in typed else None})
    shared = {field.name: values[field.name] for field in fields(TrackingSettings) if field.name in values}
    settings = call(TrackingSettings, shared)
    if values["tracker"] is not None and (key := settings.misfit(settings.load(values["tracker"]))):
        values["tracker"] = settings.shipped_tracker(typed)
        if values["tracker"] is None:
            print(printable(f"No shipped tracker fits {key} with these keys, so this run trains one."))
    if values["tracker"] is None and not typed & {"minutes", "samples"} and "samples" in values:
        values |= {"minutes": None, "samples": NEW_TRACKER_SAMPLES}
    return replace(config, values=values)


def starting_point(settings: TrackingSettings, init: str | None, resumed: str | None) -> dict[str, Any]:
    """Return the tracker and any earlier skills, as arguments of the layout and the learner."""
    found: dict[str, Any] = {}
    tracker, source = resumed_tracker(resumed), f"tracker={settings.tracker}"
    if tracker is None:  # otherwise the checkpoint brings the weights and the skills, and this their shape
        tracker, resumed = settings.load(settings.tracker) if settings.tracker else None, None
    if init and not resumed:
        earlier = tracked_model(checked(init, str, "init"), "init")
        policy: Any = earlier.policy
        if tracker is None:
            tracker, source = policy.tracker, f"init={init}"
        elif tracker.character.xml != earlier.character.xml:
            raise InputError(f"{source}: is of another character than init={init}.")
        else:
            policy.reference.repertoire.tried.fill_(False)
        found |= {"earlier": policy.reference.repertoire, "earlier_names": earlier.named_latents}
    if tracker and not resumed:
        require_fit(settings, tracker, source, "Leave one of the two out.")
    tracker, untrained = settings.starting_tracker(tracker)
    if resumed and settings.from_nothing and init is None:
        untrained = frozenset({"policy", "world_model"})
    if not resumed:
        found["play"] = partial(as_played, tracker=tracker)
    spares = shipped_get_ups(tracker.character)
    return found | {"tracker": tracker, "untrained": untrained, "physical": tracker.physical, "spare_get_ups": spares}


def tracked_model(name: str, key: str) -> Any:
    """Return the `SkillModel` that the setting `key` names, having checked that its policy is a `TrackedPolicy`."""
    try:
        model = SkillModel.load(name)
    except InputError as error:
        raise InputError(str(error).replace("skills=", f"{key}=", 1)) from error
    if not isinstance(model.policy, TrackedPolicy):
        raise InputError(
            f"{key}={name}: was not made by method=dsd_tracked, so it holds no reference motions to add to."
        )
    return model
