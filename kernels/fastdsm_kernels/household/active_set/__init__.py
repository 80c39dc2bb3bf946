"""The general method, for homes whose devices interact: a primal active set."""
