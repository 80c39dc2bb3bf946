"""A supplier's day: from meter files to a forecast, a plan, bills and a backtest."""
