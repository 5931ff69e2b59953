"""Where volumes come from and go to: a back end for each container and each kind of file."""
