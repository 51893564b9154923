"""From a sheet and a request to a finished analysis.

`run.analyse` is the whole way: file, table, `Sheet`, results, `Analysis`.
"""
