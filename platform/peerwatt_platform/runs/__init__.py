"""The folder that `peerwatt run` writes."""
