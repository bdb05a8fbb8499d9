"""What the methods that cut a tree into subtrees share."""
