"""From what users call a plant to state space: transfer matrices, descriptors."""
