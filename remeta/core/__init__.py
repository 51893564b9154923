"""The numerical engine: arrays in, arrays out, many problems at once.

Throughout, K is the number of studies, p of coefficients and n of outcomes. Outcomes lie on the
last axis, and a single fit is a batch of one.

Each model has a folder, and `numerics` has the tools that they share. The files beside those are
what every model hands to the layers above.
"""
