"""The audit of a plan: violations, residuals and regret."""
