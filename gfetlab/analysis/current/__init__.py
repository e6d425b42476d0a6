"""Transfer and output curves: what they show without a model, and the fit of one."""
