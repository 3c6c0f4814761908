"""Playing and scrubbing clips."""

from collections.abc import Sequence
from typing import Any

from dsd.characters.character import USUAL_HZ
from dsd.motion import Clip
from dsd.viz.viewer.stage import Stage


class ClipPanel:
    def __init__(self, stage: Stage, clips: Sequence[Clip]) -> None:
        self.stage, gui = stage, stage.gui
        self.clips = {f"{index}. {clip.name}": clip for index, clip in enumerate(clips, 1)}
        self.choice = gui.add_dropdown("Clip", list(self.clips))
        self.position = stage.slider("Frame", 0, 1, 1, 0)
        self.speed = stage.slider("Speed", 0.1, 2.0, 0.1, 1.0)
        self.paused = gui.add_checkbox("Pause", False)
        self.choice.on_update(stage.later(self._open))
        self.position.handle.on_update(self._scrub)
        self._open()

    def _open(self) -> None:
        self.clip, self._at, slider = self.clips[self.choice.value], 0.0, self.position.handle
        slider.value, slider.max, self._fallen = 0, max(1, len(self.clip.pose) - 1), self.clip.fallen()

    # These two run on the server's thread, so that playing cannot move the slider between a click and its pause.
    async def _scrub(self, event: Any) -> None:
        if event.client is not None and not self.paused.value:
            self.paused.value, frame = True, int(self.position())
            for value in frame + 1, frame:  # Viser sends only changes, and the page may since have got a later frame
                self.position.handle.value = value

    def _follow(self) -> None:
        if not self.paused.value:
            self.position.handle.value = int(self._at)

    def frame(self) -> None:
        clip = self.clip
        if self.paused.value:
            self._at = float(min(self.position(), len(clip.pose) - 1))
        else:
            self._at = (self._at + self.speed() * clip.fps / USUAL_HZ) % len(clip.pose)
            self.stage.line.soon(self._follow)
        self.stage.show(clip.character, clip.pose[int(self._at)], bool(self._fallen[int(self._at)]))
        self.stage.say(f"{int(self._at) / clip.fps:.1f} of {clip.seconds:.1f} s")
