"""Split rules, and the kinds of band into which they cut a signal."""
