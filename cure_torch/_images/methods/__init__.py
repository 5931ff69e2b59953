"""The methods of `inpaint`. Each alternates a neighbour search with the solve of an energy."""
