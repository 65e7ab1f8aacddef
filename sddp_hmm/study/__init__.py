"""What the commands do: train, replay, compare and report."""
