"""The general method for a home: a primal active set on its flow network."""
