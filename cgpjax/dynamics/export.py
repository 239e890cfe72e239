"""A model as a system of python-control, with its sample time and the names of its signals."""

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from jax import tree

from cgpjax.dynamics import online
from cgpjax.dynamics.design import Design, OperatingPoint

if TYPE_CHECKING:
    from control import NonlinearIOSystem, StateSpace


def linear_system(design: Design, u: OperatingPoint, y: OperatingPoint) -> "StateSpace":
    return _control().ss(*design.linearize(u, y), **_labels(design))


def nonlinear_system(design: Design, u: OperatingPoint, y: OperatingPoint) -> "NonlinearIOSystem":
    """Its state is counted from the operating point, so that a state of zero starts there."""
    control, channels = _control(), design.channels
    model = online.Online(design.ensemble, np.array(channels.delays), adaptation=0.0)
    point = design.steady(u, y)
    at_rest = online.at_rest(model, point.states, point.u)
    leaves, structure = tree.flatten((at_rest.beliefs, at_rest.waiting))
    ends = np.cumsum([leaf.size for leaf in leaves])

    def flat(state: online.PlantState) -> np.ndarray:
        return np.concatenate(
            [leaf.ravel() for leaf in tree.leaves((state.beliefs, state.waiting))]
        )

    def step(x: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = zip(np.split(x + flat(at_rest), ends[:-1]), leaves, strict=True)
        beliefs, waiting = tree.unflatten(structure, [new.reshape(old.shape) for new, old in parts])
        state = at_rest._replace(beliefs=beliefs, waiting=waiting)
        state, outputs = online.forecast(model, state, channels.inputs.apply(inputs[None])[0])
        return flat(state) - flat(at_rest), channels.outputs.undo(outputs[None])[0]

    return control.nlsys(
        lambda t, x, inputs, params: step(x, inputs)[0],
        lambda t, x, inputs, params: step(x, inputs)[1],
        states=int(ends[-1]),
        **_labels(design),
    )


def _labels(design: Design) -> dict[str, object]:
    """python-control keeps the dot for naming a signal within a system."""
    inputs, outputs = (
        [name.replace(".", "_") for name in names]
        for names in (design.channels.input_names, design.channels.output_names)
    )
    return {"dt": design.conditions.row_time, "inputs": inputs, "outputs": outputs}


def _control() -> ModuleType:
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: pip install control") from None
    return control
