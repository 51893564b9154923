"""The likelihood with several variance components: y ~ N(X beta, C + sum of the terms).

Unlike the rest of `core`, arrays here have the n candidates first and the K rows last, as LAPACK's
stacks want. `theta` is (n, M): every variance, then every correlation.
"""
