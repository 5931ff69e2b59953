"""Images, video and gridded measurements: reading, masking, planning and filling them."""
