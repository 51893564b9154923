"""From what each trial reports to its effect, by the Cochrane Handbook's chapters 6, 10 and 23."""
