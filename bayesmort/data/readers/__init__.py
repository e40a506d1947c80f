"""From files to the cell table: containers, then sheets, then blocks of cells, then one checked grid."""
