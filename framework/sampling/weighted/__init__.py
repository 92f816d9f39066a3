"""The engine of importance sampling: proposals, the draws from them, and their weights."""
