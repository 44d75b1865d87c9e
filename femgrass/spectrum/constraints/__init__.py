"""Modes among the x with Cx = 0: for `constraints`, for `deflate`, and beside the kernel of an equation."""
