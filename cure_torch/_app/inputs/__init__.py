"""Tables, arrays and image folders as features and labels; and the result as a file."""
