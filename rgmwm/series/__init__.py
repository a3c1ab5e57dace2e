"""The door: users' data become checked, regularly spaced observations here."""
