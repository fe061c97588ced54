"""The one way in which text becomes readings: bytes to lines, lines to cells, cells to numbers and times."""
