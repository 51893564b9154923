"""What Cochrane hands out with a review: RevMan 5 files, data packages and their settings."""
