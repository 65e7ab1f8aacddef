"""What `search` and `evaluate` hand back: tables, the summary and report.html."""
