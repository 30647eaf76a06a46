"""The joint normal model of a table with gaps. Tables here start with a column of ones."""
