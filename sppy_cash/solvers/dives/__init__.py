"""Plans in whole numbers, by diving down the tree and by rollouts."""
