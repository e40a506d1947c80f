"""The one way in for every table: a guess, a recipe that can be edited, and one check for each kind."""

from bayesmort.readers.pipeline import Reading
from bayesmort.readers.reading import examine, read, read_scenario, read_table
from bayesmort.readers.recipes.recipe_file import Recipe

__all__ = ["Reading", "Recipe", "examine", "read", "read_scenario", "read_table"]
