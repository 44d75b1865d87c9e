"""The paper: descent on the Grassmann manifold. `algorithms` has Algorithms 1 to 3, and `loop` the stopping rule."""
