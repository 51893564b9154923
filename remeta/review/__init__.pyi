from .run import Review as Review
from .run import run_review as run_review
