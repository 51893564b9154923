"""From a Cochrane review's data to its plan: what the source states, and what its rows imply."""
