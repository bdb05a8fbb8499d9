"""What demand may be: each kind samples paths, and gives the tree that is solved."""
