"""Inflow models: regimes, autoregression, openings and forecast scores."""
