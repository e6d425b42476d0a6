"""S-parameters, resonances and RF noise: arrays in, small typed results out."""
