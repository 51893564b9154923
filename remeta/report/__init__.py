"""One self-contained HTML file that describes a fit."""
