"""The entry points for matrices. They check the request and choose the serial or the distributed path."""
