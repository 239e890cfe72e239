"""Everything that tunes a search. Only sizes and names are static under `jit`."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from math import inf

import jax
from jax import Array

GRADIENT_COST = 4  # evaluations that one value-and-gradient counts as, in a budget
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Settings:
    """The keyword options of `minimize`, with the paper's symbols.

    Attributes:
        particles: N_p.
        iterations: T_max.
        refiner: the descent that refines the best point: "cg", "bfgs" or "lbfgs".
        polish: "gradient" and "hybrid" spend their last iteration on a refinement.
        batched: let `vmap` batch the cost over particles and runs, where it would else loop. By
            default only on accelerators: a CPU is faster with one matrix at a time in its cache,
            and factors them one at a time in any case. Refinements are always a loop.
        cognitive: c_1.
        social: c_2.
        inertia_start: omega_start.
        inertia_end: omega_end.
        inertia_shape: k.
        stall_tolerance: eta; an iteration that gains no more than this is a stalled one. By default
            it is 1e-5 of the gap between the first swarm's best and median values.
        stall_iterations: N_G stalled iterations in a row set off a restart or a refinement.
        switch: tau; the hybrid restarts up to this share of the iterations, and then refines.
        target: xi; a search stops at or below this value.
        descent_steps: line searches that one descent may take.
        descent_tolerance: a descent ends at a step that gains less than this share of the value.
        descents: how many descents "cg", "bfgs" and "lbfgs" make. By default they restart until
            they have spent particles x iterations evaluations.
        gradient_cost: evaluations that one value with its gradient counts as, in that budget.
    """

    particles: int = field(default=20, metadata=_STATIC)
    iterations: int = field(default=500, metadata=_STATIC)
    refiner: str = field(default="bfgs", metadata=_STATIC)
    polish: bool = field(default=False, metadata=_STATIC)
    batched: bool | None = field(default=None, metadata=_STATIC)
    cognitive: float = 1.5
    social: float = 1.5
    inertia_start: float = 0.9
    inertia_end: float = 0.4
    inertia_shape: float | Array = 3.0
    stall_tolerance: float | None = None
    stall_iterations: int = 25
    switch: float = 0.5
    target: float = -inf
    descent_steps: int = 100
    descent_tolerance: float = 1e-9
    descents: int | None = None
    gradient_cost: float = GRADIENT_COST

    @property
    def in_batches(self) -> bool:
        return jax.default_backend() != "cpu" if self.batched is None else self.batched


def check_names(kind: type, options: Iterable[str]) -> None:
    """Refuse an option that the dataclass `kind` does not have, and list those that it has."""
    known = [each.name for each in fields(kind)]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"unknown option {unknown[0]!r}; the options are {', '.join(known)}")
