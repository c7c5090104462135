"""The grid and its transforms: the only owner of loops over points, of layout and of messages."""
