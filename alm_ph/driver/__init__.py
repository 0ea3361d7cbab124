"""A solve from end to end: the case's tree in, a result out."""
