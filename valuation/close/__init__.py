"""The figures of a close: from the policies of a partition to rows and sums, and from the sums to totals."""
