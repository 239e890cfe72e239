"""Convolved Gaussian processes, learnt by enhanced particle swarms, in functional JAX.

Importing cgpjax turns on float64 in JAX for the whole process. Names load on first use, so that an
entry point can lay out devices and threads before JAX starts.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING

# These two watch from the start: for a fork, and for an edit of the source files.
import cgpjax.runtime.guards as _guards  # noqa: F401
import cgpjax.runtime.sources as _sources  # noqa: F401

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_EXPORTS = {
    "dynamics.identify": ["identify"],
    "dynamics.model": ["DynamicModel"],
    "gp.covariance": ["covariance"],
    "gp.data": ["Data"],
    "gp.full_precision": ["FullPrecisionKernel"],
    "gp.inference": ["nll", "predict", "predict_covariance", "predict_mean", "sample"],
    "gp.kalman": ["kalman_nll"],
    "gp.kernel": ["Kernel"],
    "gp.objectives": ["loo_mse", "mse"],
    "gp.params": ["Params"],
    "gp.smoother": ["kalman_sample", "kalman_smooth"],
    "gp.sparse": ["Sparse"],
    "gp.spectral": ["SpectralKernel"],
    "gp.statespace": ["StateSpace"],
    "loading": ["load"],
    "optim.minimize": ["minimize"],
    "optim.result": ["Result", "Status"],
    "optim.stepwise": ["Swarm", "SwarmState", "swarm"],
    "runtime.parallel": ["map_runs"],
    "filling.fill": ["fill"],
    "display.warn": ["FitWarning"],
    "fitting.fit": ["fit"],
    "regression.model": ["Model"],
    "regression.search": ["learn"],
    "runtime.devices": ["configure"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOME)

if TYPE_CHECKING:
    from cgpjax import paper as paper
    from cgpjax.display.warn import FitWarning as FitWarning
    from cgpjax.dynamics.identify import identify as identify
    from cgpjax.dynamics.model import DynamicModel as DynamicModel
    from cgpjax.filling.fill import fill as fill
    from cgpjax.fitting.fit import fit as fit
    from cgpjax.gp.covariance import covariance as covariance
    from cgpjax.gp.data import Data as Data
    from cgpjax.gp.full_precision import FullPrecisionKernel as FullPrecisionKernel
    from cgpjax.gp.inference import nll as nll
    from cgpjax.gp.inference import predict as predict
    from cgpjax.gp.inference import predict_covariance as predict_covariance
    from cgpjax.gp.inference import predict_mean as predict_mean
    from cgpjax.gp.inference import sample as sample
    from cgpjax.gp.kalman import kalman_nll as kalman_nll
    from cgpjax.gp.kernel import Kernel as Kernel
    from cgpjax.gp.objectives import loo_mse as loo_mse
    from cgpjax.gp.objectives import mse as mse
    from cgpjax.gp.params import Params as Params
    from cgpjax.gp.smoother import kalman_sample as kalman_sample
    from cgpjax.gp.smoother import kalman_smooth as kalman_smooth
    from cgpjax.gp.sparse import Sparse as Sparse
    from cgpjax.gp.spectral import SpectralKernel as SpectralKernel
    from cgpjax.gp.statespace import StateSpace as StateSpace
    from cgpjax.loading import load as load
    from cgpjax.optim.minimize import minimize as minimize
    from cgpjax.optim.result import Result as Result
    from cgpjax.optim.result import Status as Status
    from cgpjax.optim.stepwise import Swarm as Swarm
    from cgpjax.optim.stepwise import SwarmState as SwarmState
    from cgpjax.optim.stepwise import swarm as swarm
    from cgpjax.regression.model import Model as Model
    from cgpjax.regression.search import learn as learn
    from cgpjax.runtime.devices import configure as configure
    from cgpjax.runtime.parallel import map_runs as map_runs


def __getattr__(name: str) -> object:
    if name == "paper":
        return importlib.import_module("cgpjax.paper")
    if name not in _HOME:
        raise AttributeError(f"module 'cgpjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cgpjax.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
