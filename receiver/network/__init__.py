"""What is known of the masts: lists, OpenCellID, RTDs and the reference receiver."""
