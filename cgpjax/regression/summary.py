"""A model with Gaussian kernels in words: noise, correlations and length scales."""

import numpy as np

from cgpjax.display import text
from cgpjax.gp.convolved import output_gaussians
from cgpjax.prepare.scaling import correlation
from cgpjax.regression.model import Model
from cgpjax.regression.search import Learnt

_LEAST_SHARE = 0.02  # of an output's variance, for a term to be listed


def describe(model: Model[Learnt]) -> str:
    """Describe the model in the data's units."""
    return "\n\n".join([_heading(model), _outputs_table(model), _lengths_table(model)])


def _heading(model: Model[Learnt]) -> str:
    learnt = model.learnt
    modelled = f"{len(learnt.data.y)} values"
    if model.log:
        modelled = f"the logarithms of {modelled}"
    inference = "exact inference"
    if learnt.sparse is not None:
        points = learnt.sparse.inducing.shape[-2]
        inference = f"sparse inference ({learnt.sparse.method}, {points} inducing points)"
    return (
        f"Convolved GP of {modelled}, with {inference}.\n"
        f"Learnt by {model.objective} in {learnt.evaluations:.0f} evaluations, "
        f"{learnt.gradients:.0f} with gradients."
    )


def _outputs_table(model: Model[Learnt]) -> str:
    learnt, names = model.learnt, model.output_names
    covariance = np.asarray(output_gaussians(learnt.params).amplitude).sum(axis=-1)
    signal_std = np.sqrt(np.diagonal(covariance)) * learnt.outputs.std
    noise_std = np.sqrt(learnt.params.noise) * learnt.outputs.std
    correlations = np.round(correlation(covariance), 2) + 0.0  # the sum turns -0 into 0
    header = ["output", "values", "signal std", "noise std", *(f"corr. {name}" for name in names)]
    rows = [
        [name, learnt.data.sizes[d], signal_std[d], noise_std[d], *correlations[d]]
        for d, name in enumerate(names)
    ]
    return text.table(header, rows)


def _lengths_table(model: Model[Learnt]) -> str:
    """List each output's Gaussian terms, the largest first. A rate is 1 / (2 length^2)."""
    gaussians = output_gaussians(model.learnt.params)
    variances = np.einsum("ddc->dc", gaussians.amplitude)
    shares = variances / variances.sum(axis=1, keepdims=True)
    lengths = np.einsum("ddck->dck", 2 * gaussians.rate) ** -0.5 * model.learnt.inputs.std
    as_text = text.duration if model.dated else text.number
    header = ["output", "share of variance", *(f"length in {name}" for name in model.input_names)]
    rows = [
        [name, f"{shares[d, term]:.0%}", *map(as_text, lengths[d, term])]
        for d, name in enumerate(model.output_names)
        for term in np.argsort(-shares[d])
        if shares[d, term] >= _LEAST_SHARE
    ]
    return text.table(header, rows)
