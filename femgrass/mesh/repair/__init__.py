"""From a mesh as its source gives it to one that is checked and conforming."""
