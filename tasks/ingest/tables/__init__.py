"""Tables of rates and amounts: in long form, as grids, and as the Society of Actuaries publishes them."""
