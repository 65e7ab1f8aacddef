"""The cash-flow simulators: a plain reference, and the fast kernel that is held to it."""
