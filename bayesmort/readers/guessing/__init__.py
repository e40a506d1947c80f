"""From a grid to a recipe. Only this package guesses."""
