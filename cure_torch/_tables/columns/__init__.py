"""From the columns of a data frame to features: what each holds, and how it is scaled."""
