"""The use cases that the streams, HTTP and the command line share."""
