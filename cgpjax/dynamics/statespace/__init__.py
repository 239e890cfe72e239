"""Linear state-space plants with latent GPs in their loop, trained on the simulation error."""
