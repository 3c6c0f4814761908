"""What a learned reward is, and the weighted sum of several."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import torch
from tensordict import TensorDict, TensorDictBase
from tensordict.nn import TensorDictModuleBase
from tensordict.utils import NestedKey
from torch import Tensor, nn

from dsd.errors import InputError


def _taking_tensors(method: Callable[..., Any]) -> Callable[..., Any]:
    """Let a reward's method take a plain tensor for each of its `in_keys`, in place of a batch."""

    @functools.wraps(method)
    def take(reward: "LearnedReward", *given: Any, **named: Any) -> Any:
        if not given or not isinstance(given[0], Tensor):
            return method(reward, *given, **named)
        if len(given) != len(reward.in_keys):
            raise InputError(f"{type(reward).__name__} takes a TensorDict, or a tensor for each of {reward.in_keys}.")
        # A window has two dimensions of its own, a latent one, and a group's number none.
        leading = min([given[0].dim() - 2, *(other.dim() - other.is_floating_point() for other in given[1:])])
        shape = given[0].shape[: max(0, leading)]
        result = method(reward, batch := TensorDict(dict(zip(reward.in_keys, given, strict=True)), shape), **named)
        return batch[reward.out_keys[0]] if result is batch else result

    return take


class LearnedReward(TensorDictModuleBase):
    """A reward with a model of its own. A subclass writes `score`, and `loss` and `observe` as it needs them.

    A batch may have any leading shape, and keys may be nested, such as `("next", "history")`. The caller owns the
    optimiser. Each built-in reward standardises its own input, and has its statistics and replay in its `state_dict()`.
    Each method also takes plain tensors, one for each of `in_keys`. A call then returns the reward itself.

    A call writes the reward `[..., 1]` to `out_key`. The built-in rewards share these further arguments:

    - `feature_dim` and `history` are the sizes of a window `[history, feature_dim]`, which is read from `in_key`.
    - `latent_dim` is the size of the latent, which is read from `latent_key`.
    - `frames` is how many evenly spaced frames of a window the network sees. None is all.
    - `hidden` has the widths of its layers.
    - `min_std` is the least spread by which a feature is standardised.
    - `replay_size` is how many earlier windows are kept, `replay_subsample` keeps one in so many, and `half_replay`
      stores them in 16 bits.

    Examples:
        >>> class Height(LearnedReward):
        ...     def score(self, batch):
        ...         return batch["observation"][..., :1]
        >>> Height(["observation"], "height")(batch)["height"].shape
        torch.Size([4, 8, 1])
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in {"observe", "loss", "score"} & vars(cls).keys():
            setattr(cls, name, _taking_tensors(vars(cls)[name]))

    def __init__(self, in_keys: list[NestedKey], out_key: NestedKey) -> None:
        super().__init__()
        self.in_keys = [key if isinstance(key, str) else tuple(key) for key in in_keys]
        self.out_keys = [out_key if isinstance(out_key, str) else tuple(out_key)]

    def observe(self, batch: TensorDictBase) -> None:
        """Update statistics and replay from new experience. Call it once for each batch, before the other two."""

    def loss(self, batch: TensorDictBase) -> TensorDict:
        """Return scalars: those named `loss_*` are to be summed and minimised, and the others are for the log."""
        return TensorDict()

    def score(self, batch: TensorDictBase) -> Tensor:
        """Return the reward `[..., 1]`, changing nothing."""
        raise NotImplementedError

    @_taking_tensors
    @torch.no_grad()
    def forward(self, batch: TensorDictBase) -> TensorDictBase:
        batch[self.out_keys[0]] = self.score(batch)
        return batch


class RewardSum(LearnedReward):
    """The weighted sum of named rewards. Each also writes its own key.

    `terms` and `weights` have the same names, and the sum goes to `out_key`.

    Examples:
        >>> style = AMPReward(skills.observation_dim, env.reference, in_key=("next", "history"))
        >>> RewardSum({"style": style}, weights={"style": 0.5})(batch)["next", "reward"].shape
        torch.Size([4, 8, 1])
    """

    def __init__(
        self, terms: Mapping[str, LearnedReward], weights: Mapping[str, float], out_key: NestedKey = ("next", "reward")
    ) -> None:
        if not terms or terms.keys() != weights.keys():
            raise InputError(f"Each reward needs one weight: the rewards are {[*terms]} and the weights {[*weights]}.")
        super().__init__(list(dict.fromkeys(key for term in terms.values() for key in term.in_keys)), out_key)
        self.out_keys = [*self.out_keys, *(term.out_keys[0] for term in terms.values())]
        self.terms = nn.ModuleDict(terms)
        self.weights = dict(weights)

    def observe(self, batch: TensorDictBase) -> None:
        for name in self.weights:
            self[name].observe(batch)

    def loss(self, batch: TensorDictBase) -> TensorDict:
        return TensorDict(
            {f"{key}_{name}": value for name in self.weights for key, value in self[name].loss(batch).items()}
        )

    def score(self, batch: TensorDictBase) -> Tensor:
        return torch.stack(
            [weight * self[name](batch)[self[name].out_keys[0]] for name, weight in self.weights.items()]
        ).sum(0)

    def __getitem__(self, name: str) -> LearnedReward:
        return self.terms.get_submodule(name)  # type: ignore[return-value]


def read_windows(batch: TensorDictBase, key: NestedKey, shape: tuple[int, int]) -> Tensor:
    """Return `batch[key]` as float32, having checked that it ends in `(history, feature_dim)`.

    It has no gradient, unless the batch has the key `imagined`: a learner then wants that of the score.
    """
    windows = batch[key]
    if windows.shape[-2:] != shape:
        raise InputError(
            f"{key!r} has the shape {list(windows.shape)}; this reward takes [..., {shape[0]}, {shape[1]}]."
        )
    return windows.float() if "imagined" in batch.keys() else windows.detach().float()  # noqa: SIM118


def read_transitions(batch: TensorDictBase, key: NestedKey, shape: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """Return the last two frames, each `[n, feature_dim]`, of the windows that `read_windows` gives."""
    if shape[0] < 2:
        raise InputError(f"history={shape[0]}: this reward needs at least 2 frames.")
    before, after = read_windows(batch, key, shape)[..., -2:, :].reshape(-1, 2, shape[1]).unbind(1)
    return before, after
