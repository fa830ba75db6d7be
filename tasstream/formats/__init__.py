"""Tables, text, times and labels, as people save them."""
