"""From a path to sheets of text cells: archives, encodings, separators and workbooks."""
