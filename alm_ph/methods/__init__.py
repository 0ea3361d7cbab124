"""The solution methods, a folder each. `table` lists them, and `cuts` holds the cutting planes they share."""
