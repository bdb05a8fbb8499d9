"""A sales history, lived again. It joins the front end, `history`, to the solvers."""
