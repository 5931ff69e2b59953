"""The one owner of the paths that a run writes: it checks them, stages them and publishes them."""
