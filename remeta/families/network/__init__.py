"""Network meta-analysis: a way of building the input of the random-effects model."""
