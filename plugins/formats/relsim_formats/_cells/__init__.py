"""Tables of cells, from text files and workbooks as people save them."""
