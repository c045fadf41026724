"""Surrogates, and the families of models behind them."""
