"""A river basin: its case file, its network and the model of one stage."""
