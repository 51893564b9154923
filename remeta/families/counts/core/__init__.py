"""Exact likelihoods for counts, with normal true effects.

Arrays have the n data sets first, then the K studies, then any nodes of the quadrature.
"""
