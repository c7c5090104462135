"""`tune`: cheap settings that reach a wanted error."""
