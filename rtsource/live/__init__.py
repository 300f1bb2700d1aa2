"""The engine process, and the handle by which another process drives it."""
