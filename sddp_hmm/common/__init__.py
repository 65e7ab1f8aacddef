"""What all three packages use: tables, units, case loading, run folders, reports and workers."""
