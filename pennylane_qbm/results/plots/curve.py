"""The loss against the step."""

from typing import Any

from pennylane_qbm.data.target import Target
from pennylane_qbm.losses.relative_entropy import relative_entropy_if_cheap


def draw_curve(axis: Any, result: Any, target: Target | None) -> None:
    """The training loss, and the validation loss with the step that was kept."""
    history = result.history
    points = {step.index: step.loss for step in history if step.loss is not None}
    held_out = {s.index: s.validation_loss for s in history if s.validation_loss is not None}
    if points and result.loss is not None and not held_out:
        points[len(history)] = result.loss
    label = result.loss_name + unit_of(result.loss_name, " (nats)")
    if not points and not held_out and target is not None:
        points, label = _recomputed(result, target), "relative entropy, computed classically (nats)"
    if not points and not held_out:
        points, label = {s.index: s.gradient_norm for s in history}, "largest gradient entry"
    marker = "." if len(points) < 30 else None
    axis.plot(list(points), list(points.values()), marker=marker, label="training")
    if held_out:
        axis.plot(list(held_out), list(held_out.values()), "C1", label="validation")
        kept = next((i for i, v in held_out.items() if v == result.validation_loss), len(history))
        axis.plot([kept], [result.validation_loss], "oC1", label="weights kept")
        axis.legend(frameon=False)
    shown = [*points.values(), *held_out.values()]
    if shown and 0 < 20 * min(shown) < max(shown):
        axis.set_yscale("log")
    axis.xaxis.get_major_locator().set_params(integer=True)
    axis.set(title="Training", xlabel="step", ylabel=label)


def unit_of(loss_name: str, unit: str) -> str:
    """``unit``, unless the loss is the user's own observable or function."""
    return "" if loss_name in ("energy", "loss") else unit


def _recomputed(result: Any, target: Target) -> dict[int, float]:
    """A device measured no losses, but left the weights of each step."""
    history, points = result.history, {}
    path = [
        (s.index, s.weights) for s in history[:: 1 + len(history) // 100] if s.weights is not None
    ]
    for index, weights in [*path, (len(history), result.weights)]:
        if (value := relative_entropy_if_cheap(result.model, target, weights)) is None:
            break
        points[index] = value
    return points
