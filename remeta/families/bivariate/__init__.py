"""The model in which the reported variances are themselves estimates."""
