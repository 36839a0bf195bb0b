"""The ways in: streams, HTTP, the command line and files. No name here is public."""
