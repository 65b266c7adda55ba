"""The pages that `thiele dashboard` serves. They only read."""
