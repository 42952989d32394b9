"""Tables of sites and times, as people save them."""
