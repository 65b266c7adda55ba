"""Forward transition rates by three definitions, and the error of valuing with each."""
