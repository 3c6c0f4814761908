"""Playing and scrubbing clips."""

from collections.abc import Sequence

from dsd.characters.character import USUAL_HZ
from dsd.motion import Clip
from dsd.viz.viewer.stage import Stage


class ClipPanel:
    def __init__(self, stage: Stage, clips: Sequence[Clip]) -> None:
        self.stage, gui = stage, stage.gui
        self.clips = {f"{index}. {clip.name}": clip for index, clip in enumerate(clips, 1)}
        self.choice = gui.add_dropdown("Clip", list(self.clips))
        self.position = gui.add_slider("Frame", 0, 1, 1, 0)
        self.speed = gui.add_slider("Speed", 0.1, 2.0, 0.1, 1.0)
        self.paused = gui.add_checkbox("Pause", False)
        self.choice.on_update(stage.later(self._open))
        self.position.on_update(stage.later(self._scrub))
        self._open()

    def _open(self) -> None:
        self.clip, self._at = self.clips[self.choice.value], 0.0
        self.position.value, self.position.max, self._fallen = 0, max(1, len(self.clip.pose) - 1), self.clip.fallen()

    def _scrub(self) -> None:
        self.paused.value, self._at = True, float(self.position.value)

    def frame(self) -> None:
        clip = self.clip
        if self.paused.value:
            self._at = float(min(self.position.value, len(clip.pose) - 1))
        else:
            self._at = (self._at + self.speed.value * clip.fps / USUAL_HZ) % len(clip.pose)
            self.position.value = int(self._at)
        self.stage.show(clip.character, clip.pose[int(self._at)], bool(self._fallen[int(self._at)]))
        self.stage.say(f"{int(self._at) / clip.fps:.1f} of {clip.seconds:.1f} s")
