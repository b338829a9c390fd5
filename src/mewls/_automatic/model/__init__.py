"""The Gaussian structural time series model of one component, and the estimation of its parameters."""
