"""The panels of a report that show each output's responses to the inputs."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cgpjax.display import drawing, text
from cgpjax.dynamics.responses import Responses
from cgpjax.scoring.scores import Z95, band_95

_DECIBELS_SHOWN = 70  # below the peak, since a band that holds zero has no lower end
_DEGREES_SHOWN = 540  # of lag, since a dead time's has no end


def response_panels(responses: Responses) -> list[Callable[[Axes], None]]:
    """Return a function that draws each panel, output by output."""
    design = responses.design
    outputs = range(len(design.channels.output_names))
    found: list[Callable[[Axes], None]] = []
    for d in outputs:
        if not design.conditions.unstable and responses.steps.mean[..., d].any():
            found.append(partial(_draw_steps, responses, d))
        if responses.frequency.mean[:, d].any():
            found += [partial(_draw_magnitude, responses, d), partial(_draw_phase, responses, d)]
    if not design.is_linear and np.isfinite(responses.steady_curves.y).any():
        found += [partial(_draw_steady_curves, responses, d) for d in outputs]
    return found


def _draw_steps(responses: Responses, d: int, axes: Axes) -> None:
    steps = responses.steps
    for k, name in enumerate(steps.inputs):
        mean = steps.mean[k, :, d]
        low, high = band_95(mean, responses.step_stds[:, d, k] ** 2)
        label = f"{drawing.literal(name)} + {text.number(steps.sizes[k])}"
        drawing.band(axes, np.arange(len(mean)), low, mean, high, _style(k), label)
    title = f"Step response of {_output(responses, d)}"
    axes.set(xlabel="Rows after the step", ylabel="Change", title=title)
    axes.legend(frameon=False)


def _draw_magnitude(responses: Responses, d: int, axes: Axes) -> None:
    frequencies, mean, std = responses.frequency
    size, margin = np.abs(mean[:, d]), Z95 * std[:, d]
    least = size.max() * 10 ** (-_DECIBELS_SHOWN / 20)
    low, middle, high = 20 * np.log10(np.maximum([size - margin, size, size + margin], least))
    for k, name in enumerate(_inputs(responses)):
        drawing.band(axes, frequencies, low[:, k], middle[:, k], high[:, k], _style(k), name)
    axes.set_ylim(middle.min() - 6, middle.max() + 12)
    _label_bode(responses, axes, "Magnitude, dB", f"Bode plot of {_output(responses, d)}")
    axes.legend(frameon=False)


def _draw_phase(responses: Responses, d: int, axes: Axes) -> None:
    frequencies, mean, std = responses.frequency
    phase = np.degrees(np.unwrap(np.angle(mean[:, d]), axis=0))
    relative_margin = Z95 * std[:, d] / (np.abs(mean[:, d]) + 1e-300)
    margin = np.where(relative_margin < 1, np.degrees(np.arcsin(relative_margin.clip(0, 1))), 180)
    for k, name in enumerate(_inputs(responses)):
        low, high = phase[:, k] - margin[:, k], phase[:, k] + margin[:, k]
        drawing.band(axes, frequencies, low, phase[:, k], high, _style(k), name)
    axes.set_ylim(max(phase.min(), phase[0].min() - _DEGREES_SHOWN) - 30, phase.max() + 30)
    _label_bode(responses, axes, "Degrees", f"Phase of {_output(responses, d)}")


def _draw_steady_curves(responses: Responses, d: int, axes: Axes) -> None:
    """Several inputs share the axis, each across its own range."""
    levels, outputs = responses.steady_curves
    names = _inputs(responses)
    for k, name in enumerate(names):
        x = levels[k] if len(names) == 1 else np.linspace(0, 100, levels.shape[1])
        label = f"{name}, {text.number(levels[k, 0])} to {text.number(levels[k, -1])}"
        colour, dashes = drawing.COLOURS[_style(k)], drawing.DASHES[_style(k)]
        axes.plot(x, outputs[k, :, d], color=colour, linestyle=dashes, label=label)
    xlabel = names[0] if len(names) == 1 else "% of the input's range"
    axes.set(xlabel=xlabel, title=f"Steady state of {_output(responses, d)}")
    axes.legend(frameon=False)


def _label_bode(responses: Responses, axes: Axes, ylabel: str, title: str) -> None:
    xlabel = f"Radians per {responses.design.conditions.time_unit}"
    axes.set(xscale="log", xlabel=xlabel, ylabel=ylabel, title=title)


def _inputs(responses: Responses) -> list[str]:
    return list(map(drawing.literal, responses.design.channels.input_names))


def _output(responses: Responses, d: int) -> str:
    return drawing.literal(responses.design.channels.output_names[d])


def _style(k: int) -> int:
    return k % len(drawing.COLOURS)
