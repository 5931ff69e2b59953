"""The `cure` command. Its modules import torch only inside the commands that need it."""
