"""The parts that several image methods have in common."""
