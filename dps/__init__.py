"""Financial-risk policies by direct policy search, and index contracts."""
