"""Tables and plots of plain arrays and frames."""
