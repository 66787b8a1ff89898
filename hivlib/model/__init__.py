"""The model: expressions, their meaning, and the files that hold them."""
