"""The intensity diffusions as latent processes behind Poisson deaths."""
