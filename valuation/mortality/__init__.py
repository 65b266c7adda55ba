"""A population's mortality: the Lee-Carter model, its projection and its confidence band."""
