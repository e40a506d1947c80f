"""How tables write ages, years, numbers, dates and headings. Nothing here looks beyond one label."""
