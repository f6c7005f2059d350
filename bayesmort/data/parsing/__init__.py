"""From the text of cells to ages, sexes, years, numbers and the meaning of columns."""
