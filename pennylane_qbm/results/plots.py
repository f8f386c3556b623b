"""One figure that sums up a trained machine."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pennylane_qbm.data.target import Target, source_of
from pennylane_qbm.losses.relative_entropy import relative_entropy_if_cheap
from pennylane_qbm.model.pauli import IDENTITY, Word
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.results.history import Step
from pennylane_qbm.states.base import State

_MAX_BARS = 32
_MAX_POINTS = 600


def pyplot() -> Any:
    """Matplotlib's pyplot, or an error that says how to get it."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib: pip install matplotlib, or install the "plot" extra.'
        ) from error
    return matplotlib.pyplot


def overview(
    model: QBM,
    state: State,
    target: Target | None,
    history: Sequence[Step],
    loss: float | None,
    name: str,
) -> Any:
    """The training curve, the target beside the model, and the weights."""
    figure, axes = pyplot().subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    _curve(axes[0], model, state, target, history, loss, name)
    _comparison(axes[1], model, state, target)
    _weights(axes[2], model, state)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def _curve(
    axis: Any,
    model: QBM,
    state: State,
    target: Target | None,
    history: Sequence[Step],
    loss: float | None,
    name: str,
) -> None:
    points = {step.index: step.loss for step in history if step.loss is not None}
    if points and loss is not None:
        points[len(history)] = loss
    label = f"{name} (nats)"
    if not points and target is not None:  # a device measured no losses, but left its weights
        path = [
            (s.index, s.weights)
            for s in history[:: 1 + len(history) // 100]
            if s.weights is not None
        ]
        for index, weights in [*path, (len(history), state.weights)]:
            if (value := relative_entropy_if_cheap(model, target, weights)) is None:
                break
            points[index], label = value, "relative entropy, computed classically (nats)"
    if not points:
        points, label = {s.index: s.gradient_norm for s in history}, "largest gradient entry"
    axis.plot(list(points), list(points.values()), marker="." if len(points) < 30 else None)
    if points and 0 < 20 * min(points.values()) < max(points.values()):
        axis.set_yscale("log")
    axis.xaxis.get_major_locator().set_params(integer=True)
    axis.set(title="Training", xlabel="step", ylabel=label)


def _comparison(axis: Any, model: QBM, state: State, target: Target | None) -> None:
    n = len(model.visible)
    classical = target is None or source_of(target).is_classical
    if classical and 1 << n <= _MAX_BARS:
        series = {"model": state.distribution("Z" * n).probabilities()}
        series = series if target is None else {"target": target.probabilities(), **series}
        _bars(axis, [format(i, f"0{n}b") for i in range(1 << n)], series, "probability")
        return
    words, hidden = _words(n, "Z" if classical else "XYZ", target), len(model.hidden)
    means = state.expectations([Word(x << hidden, z << hidden) for x, z in words])
    if target is None:
        axis.bar(range(n), means[:n])
        axis.set(title="Model", xlabel="visible wire", ylabel="⟨Z⟩")
        return
    wanted = source_of(target).means(words)
    if len(words) <= _MAX_BARS:
        _bars(axis, [w.text(n) for w in words], {"target": wanted, "model": means}, "expectation")
        return
    single = np.array([word.weight == 1 for word in words])
    axis.axline((wanted[0], wanted[0]), slope=1, color="0.8", zorder=0)
    for chosen, label in (~single, "two wires"), (single, "one wire"):
        axis.scatter(wanted[chosen], means[chosen], s=10, label=label)
    axis.set(title="Pauli expectations", xlabel="target", ylabel="model")
    axis.legend(frameon=False)


def _words(n: int, letters: str, target: Target | None) -> list[Word]:
    """Words on one wire, then on pairs from the nearest outward, as far as the target has them."""
    singles = ({i: p} for i in range(n) for p in letters)
    pairs = (
        {i: p, i + gap: q}
        for gap in range(1, min(n, 1 + _MAX_POINTS // n))
        for i in range(n - gap)
        for p in letters
        for q in letters
    )
    words = [Word.of(spelled, n) for spelled in (*singles, *pairs)]
    if target is not None:
        words = [word for word in words if source_of(target).knows(word)] or [IDENTITY]
    return words[: max(n, _MAX_POINTS)]


def _bars(axis: Any, labels: list[str], series: dict[str, np.ndarray], quantity: str) -> None:
    width = 0.8 / len(series)
    for i, (name, values) in enumerate(series.items()):
        places = np.arange(len(labels)) + (i + 0.5) * width - 0.4
        axis.bar(places, values, width, label=name, color="0.6" if name == "target" else "C0")
    _ticks(axis, labels)
    axis.margins(y=0.2)
    axis.set(title=" and ".join(series).capitalize(), ylabel=quantity)
    axis.legend(frameon=False, ncols=2, loc="upper center")


def _weights(axis: Any, model: QBM, state: State) -> None:
    sentences = table_of(model).sentences
    parts = [[word.split(len(model.hidden)) for word, _ in sentence] for sentence in sentences]
    kinds = np.array(
        [any(v != IDENTITY for v, _ in p) + 2 * any(h != IDENTITY for _, h in p) for p in parts]
    )
    width = max(0.5, min(8, 180 / len(kinds)))
    for kind, label in (1, "visible"), (2, "hidden"), (3, "coupling"):
        if (chosen := np.flatnonzero(np.maximum(kinds, 1) == kind)).size:
            axis.vlines(chosen, 0, state.weights[chosen], f"C{kind - 1}", lw=width, label=label)
    axis.axhline(0, color="0.8", lw=0.8, zorder=0)
    if len(sentences) <= _MAX_BARS and len(model.wires) <= 8:
        _ticks(axis, [s[0][0].text(len(model.wires)) + "+…" * (len(s) > 1) for s in sentences])
    else:
        axis.set_xlabel("term")
    axis.margins(y=0.2)
    axis.set(title="Weights", ylabel="θ")
    axis.legend(frameon=False, ncols=3, loc="upper center", columnspacing=1, handlelength=1)


def _ticks(axis: Any, labels: list[str]) -> None:
    axis.set_xticks(range(len(labels)), labels, rotation=90, fontsize=8, family="monospace")
