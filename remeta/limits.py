"""The limits on size. The first two are defaults of arguments; assign to the others."""

# A file that is read, also once unzipped.
MAX_MB = 256
# The rows of a dense block of a multilevel model, or the groups of its crossed terms.
MAX_BLOCK = 4000
# The columns of a design. Time grows with their cube, and is minutes here.
MAX_COEFFICIENTS = 1000
# The studies times those columns, in millions, at 8 MB for each million and copy.
MAX_DESIGN_MILLIONS = 300
# The levels of a column that are each fitted by themselves.
MAX_GROUPS = 1000
# The studies in a forest plot, which is ten metres long here.
MAX_FOREST_ROWS = 2000
# The treatments of a network. All its comparisons take about a minute here.
MAX_TREATMENTS = 400
# The treatments of a network in a report, whose league table then has 10,000 cells.
MAX_REPORTED_TREATMENTS = 100
# The treatments of a league table or of rank probabilities as a picture, or the pairs of a split.
MAX_PLOTTED_TREATMENTS = 60
