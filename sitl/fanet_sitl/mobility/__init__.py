"""Where nodes are: mobility models, placements and traces."""
