"""Turn users' data into checked, regularly spaced observations."""
