"""The distribution of the present value of one policy's payments."""
