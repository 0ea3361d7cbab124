"""The solution methods, a folder each, and what they share. `table` lists them."""
