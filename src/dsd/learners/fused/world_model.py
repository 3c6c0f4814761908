"""`WorldModel.predict` over several steps, and its gradient."""

from typing import Any

import torch
from torch import Tensor

from dsd.learners.fused.layers import by_parameter, flipped, layer_inputs, matrices_of, unclipped
from dsd.models.world_model import CLIP, TORQUE_SCALE, TOUCH, WorldModel

_EPSILON = 1e-5  # nn.LayerNorm's


def fusable(model: WorldModel) -> bool:
    """Return whether `model` is the usual one, which `FusedModel` can stand in for."""
    return type(model) is WorldModel and len(model.net) > 0


class FusedModel:
    """Takes `steps` steps `forward` from `count` states, and then the same ones `backward`, last first.

    If it `learns`, it also sums the gradients of the weights.
    """

    def __init__(self, model: WorldModel, steps: int, count: int, learns: bool = False) -> None:
        *layers, head = *matrices_of(model.net), *matrices_of(model.head)
        self.change, self.learns, self.sizes = model.change[:, None], learns, model.sizes
        # With centred weights a layer's outputs have no mean, which is half of what LayerNorm does.
        self.matrices = [*(layer.sub_(layer.mean(0)) for layer in layers), head.mul_(self.change)]
        self.transposed = [own[:, :-1].T if learns else flipped(own[:, :-1]) for own in self.matrices]
        self.sums = [torch.zeros_like(own) for own in self.matrices] if learns else []
        self.mean, self.scale, self.limits = model.mean[:, None], 1 / model.spread[:, None], model.limits[..., None]
        self.width, self.parts = len(layers[-1]), [len(model.mean), model.sizes[1], model.sizes[3]]
        # The head takes the last layer's outputs and the network's inputs, so those two lie side by side.
        self.joined = layer_inputs(head, steps, head.shape[1] - 1, count)
        self.hidden = [layer_inputs(head, steps if learns else 1, len(layer), count) for layer in layers[:-1]]
        self.kept: list[tuple[Tensor, Tensor, list[tuple[Tensor, Tensor]]]] = []

    def _inputs(self, step: int) -> list[Tensor]:
        """Return each matrix's input in this step."""
        joined = self.joined[step]
        return [joined[self.width :], *(own[step * self.learns] for own in self.hidden), joined]

    def forward(self, state: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """Return the next state `[dim, n]` and the root's step `[3, n]`."""
        inputs, (lower, upper, least, most) = self._inputs(len(self.kept)), self.limits
        _, idle, _, heights = state.split_with_sizes(self.sizes)
        standard, torque, touch = inputs[0][:-1].split_with_sizes(self.parts)
        torch.sub(state, self.mean, out=standard).mul_(self.scale).clamp_(-CLIP, CLIP)
        target = action.maximum(lower).minimum(upper)
        pull = target - idle
        torch.minimum(pull.maximum(least), most, out=torque)
        free = torque.eq(pull) * TORQUE_SCALE
        torque.mul_(TORQUE_SCALE)
        torch.mul(heights, -TOUCH, out=touch).sigmoid_().mul_(2)
        layers = []
        for matrix, before, after in zip(self.matrices, inputs, inputs[1:], strict=False):
            normal = matrix @ before
            scale = (normal * normal).mean(0).add_(_EPSILON).rsqrt_()
            torch.ops.aten.silu.out(normal.mul_(scale), out=after[: len(normal)])
            layers.append((normal, scale))
        self.kept.append((free, free * target.eq(action), layers))
        change, root_step = (self.matrices[-1] @ inputs[-1]).split_with_sizes([len(state), 3])
        return change.add_(state), root_step

    def backward(self, to_state: Tensor, to_step: Tensor) -> tuple[Tensor, Tensor]:
        """Given the gradients of a step's two results, return those of its state and its action."""
        free, steered, layers = self.kept.pop()
        inputs, to_output = self._inputs(len(self.kept)), torch.cat([to_state, to_step])
        self._learn(-1, to_output, inputs)
        gradient, to_inputs = (self.transposed[-1] @ to_output).tensor_split([self.width])
        for index, (normal, scale) in reversed(list(enumerate(layers))):
            torch.ops.aten.silu_backward.grad_input(gradient, normal, grad_input=gradient)
            gradient.addcmul_(normal, (gradient * normal).mean(0), value=-1).mul_(scale)
            self._learn(index, gradient, inputs)
            gradient = self.transposed[index] @ gradient if index else to_inputs.addmm_(self.transposed[0], gradient)
        standard, _, touch = inputs[0][:-1].split_with_sizes(self.parts)
        to_standard, to_torque, to_touch = to_inputs.split_with_sizes(self.parts)
        to_state = unclipped(to_standard, standard, CLIP).mul_(self.scale).add_(to_state)
        _, to_idle, _, to_heights = to_state.split_with_sizes(self.sizes)
        to_idle.addcmul_(to_torque, free, value=-1)
        to_heights.addcmul_(to_touch.mul_(touch), touch - 2, value=TOUCH / 2)
        return to_state, to_torque.mul_(steered)

    def _learn(self, index: int, gradient: Tensor, inputs: list[Tensor]) -> None:
        if self.learns:
            self.sums[index].addmm_(gradient, inputs[index].T)

    def gradients(self) -> list[Tensor]:
        """Return those of the model's parameters, in their order."""
        *layers, head = self.sums
        return by_parameter([*(layer.sub_(layer.mean(0)) for layer in layers), head.mul_(self.change)])


class _Replay(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, model: WorldModel, start: Tensor, actions: Tensor, *_: Tensor) -> Tensor:
        context.fused = fused = FusedModel(model, len(actions), len(start), learns=True)
        state, made = flipped(start), []
        for action in flipped(actions):
            state, root_step = fused.forward(state, action)
            made += [state, root_step]
        return flipped(torch.cat(made).view(len(actions), -1, len(start)))

    @staticmethod
    def backward(context: Any, to_made: Tensor) -> tuple[Tensor | None, ...]:
        to_state: Tensor | float = 0.0
        for own in reversed(flipped(to_made).unbind()):
            to_state, _ = context.fused.backward(own[:-3] + to_state, own[-3:])
        return None, None, None, *context.fused.gradients()


def replay(model: WorldModel, start: Tensor, actions: Tensor) -> Tensor:
    """Return the states and the root's steps `[steps, n, dim + 3]` that `actions` `[steps, n, ·]` lead to.

    They have a gradient with respect to the model's parameters.
    """
    if fusable(model) and actions.shape[2] == model.sizes[1]:
        return _Replay.apply(model, start, actions, *model.net.parameters(), *model.head.parameters())
    state, made = start, []
    for action in actions:
        state, root_step = model.predict(state, action)
        made.append(torch.cat([state, root_step], 1))
    return torch.stack(made)
