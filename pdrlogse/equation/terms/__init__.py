"""The local terms, one in each file. Each file's `from_case` gives those that a case asks for."""
